/* An empty loop: the cost of a taken branch. */
#include "kernel.h"
START; LOOP
add %l1, 1, %o1
END
