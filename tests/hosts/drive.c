/* drive POSITIONS RESULTS TABLE...: prints a line on each table. For each that opens, it appends to RESULTS the
 * status and the outputs at each position, as float64. */
#define CHEBGRAV_IMPLEMENTATION
#include "chebgrav.h"

int main(int count, char **arguments) {
    FILE *positions = fopen(arguments[1], "rb"), *results = fopen(arguments[2], "wb");
    double row[4], out[1 + CHEBGRAV_OUTPUTS]; /* x, y, z and the level */
    char error[1024];
    int at;
    for (at = 3; at < count; at++) {
        chebgrav_table *table = chebgrav_open(arguments[at], error, sizeof error);
        const chebgrav_info *info = chebgrav_describe(table);
        if (!table) {
            puts(error);
            continue;
        }
        printf("opened|%d|%d|%d|%a|%a|%a|%a|%a|%s|%s|%s\n", info->is_gravity, info->degree, info->order, info->gm,
               info->radius, info->altitude[0], info->altitude[1], info->tolerance, info->fingerprint,
               info->tide_system, info->name);
        rewind(positions);
        while (fread(row, sizeof row, 1, positions)) {
            memset(out, 0, sizeof out);
            out[0] = chebgrav_evaluate(table, row, (int)row[3], out + 1);
            fwrite(out, sizeof out, 1, results);
        }
        chebgrav_close(table);
    }
    return fclose(positions) || fclose(results);
}
