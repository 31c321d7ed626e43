/* The loop that benchmarks/hosts.py times. The header's implementation is compiled apart from it. */
#include "chebgrav.h"

int evaluate_all(const chebgrav_table *table, const double *points, long count, int level) {
    double out[CHEBGRAV_OUTPUTS];
    int statuses = 0;
    for (long p = 0; p < count; p++) statuses |= chebgrav_evaluate(table, points + 3 * p, level, out);
    return statuses;
}
