/* Lazy binding, and loading and unloading the library that the first argument names. */

#include "check.h"
#include <dlfcn.h>
#include <math.h>
#include <sys/auxv.h>

int main(int count, char **arguments) {
    char text[16];
    volatile double cube = 27;
    CHECK(getauxval(AT_BASE) != 0);
    /* The first call rewrites the linkage table, and the others run through the new code. */
    for (int n = 0; n < 3000; n++)
        CHECK(lround(cbrt(cube)) == 3);

    for (int round = 0; round < 2; round++) {
        void *library = dlopen(arguments[1], RTLD_LAZY);
        CHECK(library);
        int (*describe)(char *) = dlsym(library, "describe");
        CHECK(describe(text) == 7 && !strcmp(text, "call 41") && describe(text) == 7 && !strcmp(text, "call 42"));
        CHECK(dlclose(library) == 0);
    }
    CHECK(!dlopen("libmissing.so", RTLD_NOW) && strstr(dlerror(), "libmissing.so"));
    return passed();
}
