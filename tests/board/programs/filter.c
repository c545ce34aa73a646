/* A fixed-point FIR filter with a 64-bit sum and saturation. */
#include "rand.h"
static short in[200], out[184];
static const int taps[16] = {-90211, 130003, 401117, -720019, 1100023, 2500009, -3900011, 9000049,
                             9000049, -3900011, 2500009, 1100023, -720019, 401117, 130003, -90211};
unsigned kernel(void) {
    unsigned sum = 0;
    for (int i = 0; i < 200; i++) in[i] = next();
    for (int i = 0; i < 184; i++) {
        long long s = 0;
        for (int k = 0; k < 16; k++) s += (long long)in[i + k] * taps[k];
        int y = s >> 23;
        out[i] = y > 32767 ? 32767 : y < -32768 ? -32768 : y;
    }
    for (int i = 0; i < 184; i++) sum = mix(sum, out[i]);
    return sum;
}
