/* A pseudo-terminal of this program's own. */

#include "check.h"
#include <fcntl.h>
#include <sys/ioctl.h>
#include <termios.h>

static int master, slave;

static void control_the_terminal(void) {
    CHECK(setsid() == getpid() && ioctl(slave, TIOCSCTTY, 0) == 0);
    CHECK(tcgetpgrp(slave) == getpid() && tcsetpgrp(slave, getpgrp()) == 0 && tcgetsid(slave) == getpid());
}

int main(void) {
    char text[16] = "";
    struct termios settings;
    struct winsize size = {24, 300};
    master = posix_openpt(O_RDWR | O_NOCTTY);
    CHECK(grantpt(master) == 0 && unlockpt(master) == 0);
    slave = open(ptsname(master), O_RDWR | O_NOCTTY);
    CHECK(isatty(slave) && !strcmp(ttyname(slave), ptsname(master)));
    CHECK(!isatty(open("/dev/null", O_RDONLY)) && errno == ENOTTY);

    CHECK(ioctl(master, TIOCSWINSZ, &size) == 0 && ioctl(slave, TIOCGWINSZ, memset(&size, 0, sizeof size)) == 0);
    CHECK(size.ws_row == 24 && size.ws_col == 300);

    /* A new terminal edits lines, and ends its input on ^D. */
    CHECK(tcgetattr(slave, &settings) == 0 && settings.c_lflag & ICANON && settings.c_lflag & ECHO);
    CHECK(settings.c_cc[VINTR] == 3 && settings.c_cc[VEOF] == 4 && settings.c_cc[VSUSP] == 26);
    settings.c_cc[VERASE] = '#';
    CHECK(tcsetattr(slave, TCSANOW, &settings) == 0 && write(master, "ax#b\n", 5) == 5);
    CHECK(read(slave, text, sizeof text) == 3 && !strcmp(text, "ab\n"));

    /* In raw mode, the slots of VEOF and VEOL hold VMIN and VTIME. */
    cfmakeraw(&settings);
    settings.c_cc[VMIN] = 0, settings.c_cc[VTIME] = 1;
    CHECK(tcsetattr(slave, TCSAFLUSH, &settings) == 0 && read(slave, text, sizeof text) == 0);
    CHECK(tcgetattr(slave, &settings) == 0 && settings.c_cc[VMIN] == 0 && settings.c_cc[VTIME] == 1);

    CHECK(in_child(control_the_terminal) == 0);
    return passed();
}
