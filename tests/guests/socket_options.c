/* Options, control messages and ioctls of sockets, each by its type; several messages in a call; the list of interfaces. */

#include "check.h"
#include <ifaddrs.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <time.h>

/* Receives one byte, and copies the data of the control message of this level and type. */
static int receives(int socket, int level, int type, void *data, size_t size) {
    char byte, control[256] __attribute__((aligned(8)));
    struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1}, 1, control, sizeof control};
    CHECK(recvmsg(socket, &message, 0) == 1);
    for (struct cmsghdr *part = CMSG_FIRSTHDR(&message); part; part = CMSG_NXTHDR(&message, part))
        if (part->cmsg_level == level && part->cmsg_type == type && part->cmsg_len == CMSG_LEN(size))
            return memcpy(data, CMSG_DATA(part), size) != NULL;
    return 0;
}

static void turn_on(int socket, int level, int option) { CHECK(setsockopt(socket, level, option, &(int){1}, 4) == 0); }

/* A UDP socket that talks to itself. */
static int looped(void) {
    struct sockaddr_in own = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof own;
    int udp = socket(AF_INET, SOCK_DGRAM, 0);
    CHECK(bind(udp, (void *)&own, size) == 0 && getsockname(udp, (void *)&own, &size) == 0);
    CHECK(connect(udp, (void *)&own, size) == 0);
    return udp;
}

static void options(void) {
    int udp = looped(), tcp = socket(AF_INET, SOCK_STREAM, 0), number;
    struct in_addr address = {htonl(INADDR_LOOPBACK)};
    struct tcp_info info;
    char bytes[256];
    socklen_t size = 4;
    /* Four bytes are an address here, a name there, and a number elsewhere. */
    CHECK(setsockopt(udp, IPPROTO_IP, IP_MULTICAST_IF, &address, 4) == 0);
    CHECK(getsockopt(udp, IPPROTO_IP, IP_MULTICAST_IF, &address, &size) == 0 && address.s_addr == htonl(INADDR_LOOPBACK));
    CHECK(setsockopt(tcp, IPPROTO_TCP, TCP_CONGESTION, "reno", 4) == 0);
    CHECK(getsockopt(tcp, IPPROTO_TCP, TCP_CONGESTION, bytes, &size) == 0 && !memcmp(bytes, "reno", 4));
    CHECK(setsockopt(udp, IPPROTO_IP, IP_MULTICAST_TTL, "\3", 1) == 0);
    CHECK(getsockopt(udp, IPPROTO_IP, IP_MULTICAST_TTL, &number, &size) == 0 && number == 3);
    turn_on(tcp, IPPROTO_TCP, TCP_NODELAY);
    size = sizeof bytes;
    CHECK(getsockopt(tcp, IPPROTO_TCP, TCP_NODELAY, bytes, &size) == 0 && size == 4 && !memcmp(bytes, &(int){1}, 4));
    size = sizeof info;
    CHECK(getsockopt(tcp, IPPROTO_TCP, TCP_INFO, &info, &size) == 0 && info.tcpi_state == TCP_CLOSE);
    CHECK(info.tcpi_snd_cwnd == 10);
}

static void control_messages(void) {
    int pair[2], udp = looped(), hops;
    struct ucred who;
    struct timeval stamp;
    struct timespec fine;
    struct in_pktinfo where;
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, pair) == 0);
    turn_on(pair[0], SOL_SOCKET, SO_PASSCRED);
    CHECK(write(pair[1], "", 1) == 1 && receives(pair[0], SOL_SOCKET, SCM_CREDENTIALS, &who, sizeof who));
    CHECK(who.pid == getpid() && who.uid == getuid() && who.gid == getgid());
    turn_on(pair[0], SOL_SOCKET, SO_TIMESTAMP);
    CHECK(write(pair[1], "", 1) == 1 && receives(pair[0], SOL_SOCKET, SCM_TIMESTAMP, &stamp, sizeof stamp));
    CHECK(labs(stamp.tv_sec - time(NULL)) < 60 && stamp.tv_usec < 1000000);
    turn_on(pair[0], SOL_SOCKET, SO_TIMESTAMPNS);
    CHECK(write(pair[1], "", 1) == 1 && receives(pair[0], SOL_SOCKET, SCM_TIMESTAMPNS, &fine, sizeof fine));
    CHECK(labs(fine.tv_sec - time(NULL)) < 60);

    turn_on(udp, IPPROTO_IP, IP_PKTINFO), turn_on(udp, IPPROTO_IP, IP_RECVTTL);
    CHECK(write(udp, "", 1) == 1 && receives(udp, IPPROTO_IP, IP_PKTINFO, &where, sizeof where));
    CHECK(where.ipi_ifindex == if_nametoindex("lo") && where.ipi_addr.s_addr == htonl(INADDR_LOOPBACK));
    CHECK(setsockopt(udp, IPPROTO_IP, IP_TTL, &(int){33}, 4) == 0);
    CHECK(write(udp, "", 1) == 1 && receives(udp, IPPROTO_IP, IP_TTL, &hops, 4) && hops == 33);
}

static void several_messages(void) {
    int udp = looped(), waiting;
    char texts[3][8] = {"one", "three"};
    struct iovec parts[3] = {{texts[0], 4}, {texts[1], 6}, {texts[2], 8}};
    struct mmsghdr messages[3] = {};
    for (int n = 0; n < 3; n++) messages[n].msg_hdr = (struct msghdr){.msg_iov = &parts[n], 1};
    CHECK(sendmmsg(udp, messages, 2, 0) == 2 && messages[1].msg_len == 6);
    memset(texts, 0, sizeof texts);
    CHECK(recv(udp, texts, 1, MSG_PEEK) == 1 && ioctl(udp, FIONREAD, &waiting) == 0 && waiting == 4);
    CHECK(recvmmsg(udp, messages, 3, MSG_WAITFORONE, NULL) == 2);
    CHECK(messages[0].msg_len == 4 && !strcmp(texts[1], "three"));
    FAILS(recvmmsg(udp, messages, 3, MSG_DONTWAIT, NULL), EAGAIN);
}

static void interfaces(void) {
    int udp = looped(), found = 0;
    struct ifaddrs *all;
    struct ifreq request = {.ifr_name = "lo"}, requests[64];
    struct ifconf list = {sizeof requests, {.ifcu_req = requests}};
    CHECK(getifaddrs(&all) == 0);
    for (struct ifaddrs *it = all; it; it = it->ifa_next)
        if (!strcmp(it->ifa_name, "lo") && it->ifa_addr && it->ifa_addr->sa_family == AF_INET)
            found |= it->ifa_flags & IFF_LOOPBACK && ((struct sockaddr_in *)it->ifa_netmask)->sin_addr.s_addr == htonl(0xff000000);
    CHECK(found);
    CHECK(ioctl(udp, SIOCGIFFLAGS, &request) == 0 && request.ifr_flags & IFF_LOOPBACK);
    CHECK(ioctl(udp, SIOCGIFINDEX, &request) == 0 && request.ifr_ifindex == 1);
    CHECK(ioctl(udp, SIOCGIFADDR, &request) == 0 && request.ifr_addr.sa_family == AF_INET);
    CHECK(ioctl(udp, SIOCGIFCONF, &list) == 0 && list.ifc_len % sizeof request == 0 && !strcmp(requests[0].ifr_name, "lo"));
}

int main(void) {
    options();
    control_messages();
    several_messages();
    interfaces();
    return passed();
}
