/* Table-driven CRC-32 of N times 1 KiB. */
#include "kernel.h"
static u32 table[256]; static unsigned char text[1024];
int main(void) {
    for (u32 i = 0; i < 256; i++) { u32 c = i; for (int k = 0; k < 8; k++) c = c >> 1 ^ (-(c & 1) & 0xedb88320); table[i] = c; }
    for (long i = 0; i < 1024; i++) text[i] = table[i & 255] >> 8;
    u32 c = -1;
    for (long r = 0; r < N; r++) for (long i = 0; i < 1024; i++) c = table[(c ^ text[i]) & 255] ^ c >> 8;
    return c;
}
