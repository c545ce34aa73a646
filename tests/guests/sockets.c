/* Unix and loopback sockets, all of this program's own making. Runs in an empty directory. */

#include "check.h"
#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <sys/socket.h>
#include <sys/un.h>

enum { BULK = 4 << 20 };

static int option(int socket, int level, int name) {
    int value = -1;
    socklen_t size = sizeof value;
    CHECK(getsockopt(socket, level, name, &value, &size) == 0 && size == sizeof value);
    return value;
}

/* A socket on a loopback port that the kernel chooses. */
static int bound(int type, struct sockaddr_in *name) {
    int made = socket(AF_INET, type, 0);
    socklen_t size = sizeof *name;
    *name = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    CHECK(bind(made, name, size) == 0 && getsockname(made, name, &size) == 0);
    CHECK(size == sizeof *name && name->sin_family == AF_INET && name->sin_port != 0);
    return made;
}

static void *send_bulk(void *name) {
    static char bulk[BULK] = {[BULK - 1] = 9};
    int client = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(connect(client, name, sizeof(struct sockaddr_in)) == 0);
    CHECK(write(client, bulk, BULK) == BULK && shutdown(client, SHUT_WR) == 0);
    return NULL;
}

static void streams(void) {
    static char bulk[BULK];
    struct sockaddr_in name, peer;
    socklen_t size = sizeof peer;
    pthread_t client;
    int server = bound(SOCK_STREAM, &name);
    FAILS(connect(socket(AF_INET, SOCK_STREAM, 0), &name, sizeof name), ECONNREFUSED);
    CHECK(setsockopt(server, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int)) == 0 && listen(server, 1) == 0);
    CHECK(option(server, SOL_SOCKET, SO_KEEPALIVE) == 1 && option(server, SOL_SOCKET, SO_TYPE) == SOCK_STREAM);
    CHECK(pthread_create(&client, NULL, send_bulk, &name) == 0);
    int connection = accept4(server, &peer, &size, SOCK_CLOEXEC);
    CHECK(peer.sin_addr.s_addr == htonl(INADDR_LOOPBACK) && fcntl(connection, F_GETFD) == FD_CLOEXEC);
    CHECK(setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0);
    CHECK(option(connection, IPPROTO_TCP, TCP_NODELAY) == 1);
    CHECK(recv(connection, bulk, BULK, MSG_WAITALL) == BULK && bulk[BULK - 1] == 9 && read(connection, bulk, 1) == 0);
    CHECK(pthread_join(client, NULL) == 0);
}

static void datagrams(void) {
    char text[8] = "";
    struct sockaddr_in first_name, second_name, sender;
    socklen_t size = sizeof sender;
    int first = bound(SOCK_DGRAM, &first_name), second = bound(SOCK_DGRAM, &second_name);
    CHECK(sendto(first, "packet", 6, 0, &second_name, sizeof second_name) == 6);
    CHECK(recvfrom(second, text, 3, MSG_TRUNC, &sender, &size) == 6 && !strcmp(text, "pac"));
    CHECK(sender.sin_port == first_name.sin_port);
    FAILS(recv(second, text, 8, MSG_DONTWAIT), EAGAIN);
    CHECK(setsockopt(second, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, 4000}, sizeof(struct timeval)) == 0);
    FAILS(recv(second, text, 8, 0), EAGAIN);
}

static void passing_descriptors(void) {
    int pair[2], ends[2], received;
    char head[2], tail[8] = "", control[CMSG_SPACE(sizeof(int))] __attribute__((aligned(8)));
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0 && pipe(ends) == 0);
    struct msghdr message = {.msg_iov = &(struct iovec){"hello", 5}, .msg_iovlen = 1};
    message.msg_control = control, message.msg_controllen = sizeof control;
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);
    *header = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA(header), &ends[1], sizeof(int));
    CHECK(sendmsg(pair[0], &message, 0) == 5 && close(ends[1]) == 0);

    memset(control, 0, sizeof control);
    message.msg_iov = (struct iovec[]){{head, 2}, {tail, 7}}, message.msg_iovlen = 2;
    CHECK(recvmsg(pair[1], &message, 0) == 5 && !strcmp(tail, "llo") && message.msg_flags == 0);
    CHECK(header->cmsg_len == CMSG_LEN(sizeof(int)) && header->cmsg_level == SOL_SOCKET);
    memcpy(&received, CMSG_DATA(header), sizeof(int));
    CHECK(write(received, "x", 1) == 1 && read(ends[0], head, 2) == 1);

    CHECK(close(pair[1]) == 0);
    FAILS(send(pair[0], "x", 1, MSG_NOSIGNAL), EPIPE);
}

static void named_in_the_file_system(void) {
    struct sockaddr_un name = {AF_UNIX, "socket"}, peer;
    struct ucred credentials;
    socklen_t size = sizeof peer;
    int server = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0), client = socket(AF_UNIX, SOCK_STREAM, 0);
    CHECK(bind(server, &name, sizeof name) == 0 && listen(server, 1) == 0);
    FAILS(accept(server, NULL, NULL), EAGAIN);
    CHECK(connect(client, &name, sizeof name) == 0 && getpeername(client, &peer, &size) == 0);
    CHECK(peer.sun_family == AF_UNIX && !strcmp(peer.sun_path, "socket"));
    size = sizeof credentials;
    CHECK(getsockopt(client, SOL_SOCKET, SO_PEERCRED, &credentials, &size) == 0);
    CHECK(credentials.pid == getpid() && credentials.uid == geteuid());
}

int main(void) {
    streams();
    datagrams();
    passing_descriptors();
    named_in_the_file_system();
    return passed();
}
