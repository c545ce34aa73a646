/* CRC-32: builds its table bit by bit, then looks bytes up. */
#include "rand.h"
static unsigned table[256];
static unsigned char data[1024];
unsigned kernel(void) {
    for (unsigned i = 0; i < 256; i++) {
        unsigned c = i;
        for (int k = 0; k < 8; k++) c = c & 1 ? c >> 1 ^ 0xedb88320 : c >> 1;
        table[i] = c;
    }
    for (int i = 0; i < 1024; i++) data[i] = i * 7 + (i >> 3);
    unsigned c = ~0u;
    for (int i = 0; i < 1024; i++) c = table[(c ^ data[i]) & 255] ^ c >> 8;
    return ~c;
}
