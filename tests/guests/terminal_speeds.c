/* The ioctls of termios2, which are all that glibc uses from 2.42 on. */

#include "check.h"
#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <fcntl.h>

int ioctl(int, unsigned long, ...);

int main(void) {
    int master = posix_openpt(O_RDWR | O_NOCTTY);
    CHECK(master >= 0 && unlockpt(master) == 0);
    int slave = open(ptsname(master), O_RDWR | O_NOCTTY);
    struct termios2 new;
    struct termios old;
    FAILS(ioctl(open(".", O_RDONLY), TCGETS2, &new), ENOTTY);
    CHECK(ioctl(slave, TCGETS2, &new) == 0 && new.c_ospeed == 38400 && new.c_cc[VINTR] == 3 && new.c_lflag & ECHO);
    new.c_lflag &= ~ECHO;
    new.c_cflag = (new.c_cflag & ~CBAUD) | BOTHER;
    new.c_ospeed = 12345;
    CHECK(ioctl(slave, TCSETSW2, &new) == 0 && ioctl(slave, TCGETS, &old) == 0 && !(old.c_lflag & ECHO));
    CHECK(ioctl(slave, TCGETS2, &new) == 0 && new.c_ospeed == 12345 && (new.c_cflag & CBAUD) == BOTHER);
    return passed();
}
