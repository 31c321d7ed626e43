/* threads TABLE: four threads must get the bits that one got, and evaluating must not allocate. */
#include <pthread.h>
#include <stdlib.h>

static int allocations;
#define malloc(size) (allocations++, malloc(size))
#define calloc(count, size) (allocations++, calloc(count, size))
#define realloc(memory, size) (allocations++, realloc(memory, size))
#define CHEBGRAV_IMPLEMENTATION
#include "chebgrav.h"

static chebgrav_table *table;

static void *sum_along_a_path(void *sums) {
    double out[CHEBGRAV_OUTPUTS];
    int step, at;
    for (step = 0; step < 20000; step++) {
        const double a = 0.01 * step, r[3] = {6.8e6 * cos(a) * cos(7 * a), 6.8e6 * cos(a) * sin(7 * a), 6.8e6 * sin(a)};
        if (chebgrav_evaluate(table, r, CHEBGRAV_GRADIENT, out) != CHEBGRAV_OK) abort();
        for (at = 0; at < CHEBGRAV_OUTPUTS; at++) ((double *)sums)[at] += out[at];
    }
    return NULL;
}

int main(int count, char **arguments) {
    static double sums[5][CHEBGRAV_OUTPUTS];
    pthread_t threads[4];
    int t, same = 0, at_opening;
    table = chebgrav_open(arguments[count - 1], NULL, 0);
    at_opening = allocations;
    sum_along_a_path(sums[4]);
    for (t = 0; t < 4; t++) pthread_create(threads + t, NULL, sum_along_a_path, sums[t]);
    for (t = 0; t < 4; t++) pthread_join(threads[t], NULL), same += !memcmp(sums[t], sums[4], sizeof *sums);
    printf("%d the same, %d allocations\n", same, at_opening ? allocations - at_opening : -1);
    chebgrav_close(table);
    return 0;
}
