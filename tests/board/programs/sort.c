/* Quicksort with insertion sort for short runs: unpredictable branches, loads and stores. */
#include "rand.h"
static int v[400];
static void sort(int *a, int n) {
    while (n > 8) {
        int pivot = a[n / 2], i = 0, j = n - 1;
        while (i <= j) {
            while (a[i] < pivot) i++;
            while (a[j] > pivot) j--;
            if (i <= j) { int t = a[i]; a[i++] = a[j]; a[j--] = t; }
        }
        sort(a, j + 1);
        a += i, n -= i;
    }
    for (int i = 1; i < n; i++) {
        int t = a[i], j = i;
        for (; j && a[j - 1] > t; j--) a[j] = a[j - 1];
        a[j] = t;
    }
}
unsigned kernel(void) {
    unsigned sum = 0;
    for (int i = 0; i < 400; i++) v[i] = next();
    sort(v, 400);
    for (int i = 0; i < 400; i++) sum = mix(sum, v[i]);
    return sum;
}
