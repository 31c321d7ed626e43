/* chebgrav.h: evaluates a table that `chebgrav export` wrote. C99 or C++; link with libm. MIT licence.
 *
 * In one source file, define CHEBGRAV_IMPLEMENTATION before including this header:
 *
 *     char error[256];
 *     double out[CHEBGRAV_OUTPUTS];
 *     chebgrav_table *table = chebgrav_open("leo.cheb", error, sizeof error);
 *     if (table && chebgrav_evaluate(table, position, CHEBGRAV_ACCELERATION, out) == CHEBGRAV_OK) ...
 *     chebgrav_close(table);
 *
 * Positions and results are in the body-fixed frame and SI units. Any number of threads may evaluate one table
 * at once, and evaluating allocates nothing.
 *
 * Define CHEBGRAV_NO_MMAP to read the file into memory, as is done on systems without mmap. Define
 * CHEBGRAV_NO_VECTORS to sum without the vector extensions of GCC and Clang.
 */
#ifndef CHEBGRAV_H
#define CHEBGRAV_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Levels. A call fills `out` up to its level, and may write to all CHEBGRAV_OUTPUTS numbers. */
enum {
    CHEBGRAV_POTENTIAL = 0,    /* out[0], positive like GM/r */
    CHEBGRAV_ACCELERATION = 1, /* and out[1..3], with the central term; of a magnetic table, the field in tesla */
    CHEBGRAV_GRADIENT = 2      /* and out[4..12], row by row */
};
enum { CHEBGRAV_OUTPUTS = 13 };

/* Statuses. With any but CHEBGRAV_OK, every output is NaN. */
enum {
    CHEBGRAV_OK = 0,
    CHEBGRAV_BAD_POSITION = 1, /* not finite */
    CHEBGRAV_OUT_OF_RANGE = 2, /* below or above the table */
    CHEBGRAV_FAILED = 3        /* the table is NULL, or the level is none of the three */
};

typedef struct chebgrav_table chebgrav_table;

typedef struct chebgrav_info {
    double gm, radius;     /* m^3/s^2 and m */
    double altitude[2];    /* the lowest and the highest above `radius`, m */
    double tolerance;      /* of the acceleration, over GM/r^2 or the dipole field */
    int is_gravity;        /* 0 for a magnetic table */
    int degree, order;     /* of the model */
    char fingerprint[65];  /* the SHA-256 of the model, in hexadecimal */
    char tide_system[32];
    char name[128];        /* of the model, in UTF-8 */
} chebgrav_info;

/* Opens a file and checks all of it. On failure, returns NULL and writes the cause to `error`, unless that is
 * NULL. Do not change the file in place while it is open; exporting again to the same name is safe. */
chebgrav_table *chebgrav_open(const char *path, char *error, size_t error_size);

/* Returns a status. */
int chebgrav_evaluate(const chebgrav_table *table, const double position[3], int level, double out[13]);

/* What the table holds. The result is valid until the table is closed. */
const chebgrav_info *chebgrav_describe(const chebgrav_table *table);

/* Frees the table. NULL is allowed. */
void chebgrav_close(chebgrav_table *table);

#ifdef __cplusplus
}
#endif
#endif /* CHEBGRAV_H */

#if defined(CHEBGRAV_IMPLEMENTATION) && !defined(CHEBGRAV_IMPLEMENTED)
#define CHEBGRAV_IMPLEMENTED

#include <errno.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if !defined(CHEBGRAV_NO_MMAP) && (defined(__unix__) || defined(__APPLE__))
#define CHEBGRAV_MAPPED
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#endif

#if defined(__GNUC__) && !defined(CHEBGRAV_NO_VECTORS)
#define CHEBGRAV_VECTORS
#define CHEBGRAV_INLINE static inline __attribute__((always_inline))
#else
#define CHEBGRAV_INLINE static inline
#endif

#define CHEBGRAV_PI 3.14159265358979323846

enum { CHEBGRAV_FORMAT = 1, CHEBGRAV_HEADER_BYTES = 320, CHEBGRAV_TAIL_BYTES = 32, CHEBGRAV_MAX_DEGREE = 19 };

typedef struct chebgrav_shell {
    double q_outer, q_centre, q_scale; /* q = R/r */
    double bands_per_radian, cap_scale;
    const size_t *first_cell; /* of each band, and of the one after the last */
    int last_band;
} chebgrav_shell;

/* The terms of total degree `low` to `high`. The term (i, j, k) is number row[i] + p (p + 1) / 2 + k of them,
 * where p = j + k. */
typedef struct chebgrav_part {
    int low, high, count;
    int row[CHEBGRAV_MAX_DEGREE + 1];
} chebgrav_part;

struct chebgrav_table {
    chebgrav_info info;
    unsigned char *file;
    size_t file_bytes, record_bytes;
    const unsigned char *records;
    chebgrav_part leading, trailing; /* in float64 and in float32 */
    double q_bottom, q_top;
    size_t shell_count;
    chebgrav_shell *shells;
    size_t *first_cell;
    int (*evaluate)(const chebgrav_table *, const double *, int, double *);
};

/* Tests the bits, because -ffast-math removes isfinite. */
static int chebgrav_is_finite(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (bits >> 52 & 0x7FF) != 0x7FF;
}

/* ---- From a position to its cell. These steps round exactly as the Python package's do, so that both give a
 * point on a face to the same cell. */

CHEBGRAV_INLINE double chebgrav_atan2(double y, double x) {
    const int steep = fabs(y) > fabs(x);
    const double lesser = steep ? fabs(x) : fabs(y), greater = steep ? fabs(y) : fabs(x);
    const int diagonal = lesser > 0.41421356237309515 * greater;
    const double t = (diagonal ? lesser - greater : lesser) / ((diagonal ? lesser + greater : greater) + 1e-300);
    const double s = t * t, s2 = s * s, s4 = s2 * s2;
    const double low = fma(fma(0.11111109635603796, s, -0.1428571426608229), s2,
                           fma(0.19999999999898324, s, -0.3333333333333325));
    const double high = fma(fma(0.0573629695934982, s, -0.0664960795339919), s2,
                            fma(0.07691054614825589, s, -0.09090852527088293));
    const double tail = fma(fma(fma(0.022748939747679543, s, -0.04483218628987248), s4, high), s4, low);
    double angle = fma(t * s, tail, t + (diagonal ? CHEBGRAV_PI / 4 : 0.0));
    angle = steep ? CHEBGRAV_PI / 2 - angle : angle;
    return copysign(x < 0 ? CHEBGRAV_PI - angle : angle, y);
}

/* The whole part of `value`, held within 0 to `most` whatever `value` is. */
CHEBGRAV_INLINE int chebgrav_index(double value, int most) {
    const unsigned whole = (unsigned)(int)(value > -1 && value < most ? value : most);
    return whole < (unsigned)most ? (int)whole : most;
}

typedef struct chebgrav_place {
    size_t cell;
    int in_cap;
    double local[3];  /* u, v and w */
    double slopes[3]; /* of those against q, the colatitude and the longitude; in a cap, against q, x/r and y/r */
} chebgrav_place;

CHEBGRAV_INLINE chebgrav_place chebgrav_locate(const chebgrav_table *table, const double r[3], double inverse,
                                               double axial) {
    const double q = table->info.radius * inverse;
    const double revolutions = fma(chebgrav_atan2(r[1], r[0]), 0.5 / CHEBGRAV_PI, 0.5);
    const chebgrav_shell *shell = table->shells;
    chebgrav_place place;
    double south;
    size_t s;
    int band;
    for (s = 0; s + 1 < table->shell_count; s++) shell += q < table->shells[s].q_outer;
    south = fma(chebgrav_atan2(axial, r[2]), shell->bands_per_radian, 0.0); /* so that it is rounded here */
    band = chebgrav_index(south + 0.5, shell->last_band);
    place.cell = shell->first_cell[band];
    place.in_cap = band == 0 || band == shell->last_band;
    place.local[0] = (q - shell->q_centre) * shell->q_scale;
    place.slopes[0] = shell->q_scale;
    if (place.in_cap) {
        place.local[1] = r[0] * inverse * shell->cap_scale;
        place.local[2] = r[1] * inverse * shell->cap_scale;
        place.slopes[1] = place.slopes[2] = shell->cap_scale;
    } else {
        const int count = (int)(shell->first_cell[band + 1] - place.cell);
        const double east = revolutions * count;
        const int column = chebgrav_index(east, count - 1);
        place.cell += (size_t)column;
        place.local[1] = 2 * (south - band);
        place.local[2] = 2 * (east - column) - 1;
        place.slopes[1] = 2 * shell->bands_per_radian;
        place.slopes[2] = count * (1 / CHEBGRAV_PI);
    }
    return place;
}

/* ---- The series of a cell.
 *
 * For each p = j + k, the lanes of a vector are consecutive k. The coefficients are first summed over i with
 * Ti(u), and then multiplied by Tj(v) Tk(w). The polynomials of v are kept in falling order, so that they too
 * load straight into the lanes. */

enum { CHEBGRAV_SPAN = 32, CHEBGRAV_TURN = CHEBGRAV_MAX_DEGREE };

#ifdef CHEBGRAV_VECTORS
typedef float chebgrav_floats __attribute__((vector_size(32)));
typedef double chebgrav_doubles __attribute__((vector_size(32)));
typedef int32_t chebgrav_bits __attribute__((vector_size(32)));
static const int32_t chebgrav_masks[16] = {-1, -1, -1, -1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0};
/* Clears all but the first `bytes` of a vector, which may have been loaded from beyond its run of terms. */
#define CHEBGRAV_KEEP(type, vector, bytes)                                           \
    do {                                                                             \
        chebgrav_bits mask;                                                          \
        memcpy(&mask, chebgrav_masks + 8 - ((bytes) < 32 ? (bytes) / 4 : 8), 32);    \
        vector = (type)((chebgrav_bits)vector & mask);                               \
    } while (0)
#define CHEBGRAV_TOTAL_OF_DOUBLES(s) ((s[0] + s[1]) + (s[2] + s[3]))
#define CHEBGRAV_TOTAL_OF_FLOATS(s) (CHEBGRAV_TOTAL_OF_DOUBLES(s) + ((s[4] + s[5]) + (s[6] + s[7])))
#else
typedef float chebgrav_floats;
typedef double chebgrav_doubles;
#define CHEBGRAV_KEEP(type, vector, bytes) (void)0
#define CHEBGRAV_TOTAL_OF_DOUBLES(s) s
#define CHEBGRAV_TOTAL_OF_FLOATS(s) s
#endif

/* Defines a function that adds one part's share of W and its derivatives to `sums`, in the order
 * W, u, v, w and then, if `second`, uu, uv, uw, vv, vw, ww. t[variable][derivative][degree] are the polynomials. */
#define CHEBGRAV_DEFINE_SUM(name, scalar, vector, total)                                                         \
    CHEBGRAV_INLINE void name(const chebgrav_part *part, const unsigned char *terms,                             \
                              scalar t[3][3][CHEBGRAV_SPAN], int second, double sums[10]) {                      \
        enum { size = sizeof(scalar), lanes = sizeof(vector) / size };                                           \
        const vector zero = {0};                                                                                 \
        vector s0 = zero, s1 = zero, s2 = zero, s3 = zero, s4 = zero, s5 = zero, s6 = zero, s7 = zero,           \
               s8 = zero, s9 = zero;                                                                             \
        int p, k, i;                                                                                             \
        for (p = part->high; p >= 0; p--) { /* from the smallest terms to the largest */                         \
            const int lowest = p < part->low ? part->low - p : 0;                                                \
            for (k = 0; k <= p; k += lanes) {                                                                    \
                const unsigned char *run = terms + (p * (p + 1) / 2 + k) * size;                                 \
                const int j = CHEBGRAV_TURN - p + k;                                                             \
                vector r0 = zero, r1 = zero, r2 = zero, c, v0, v1, v2, w0, w1, w2, vw, by_v, by_w;               \
                for (i = part->high - p; i >= lowest; i--) {                                                     \
                    memcpy(&c, run + (ptrdiff_t)part->row[i] * size, sizeof c);                                  \
                    CHEBGRAV_KEEP(vector, c, (p + 1 - k) * size);                                                \
                    r0 += t[0][0][i] * c;                                                                        \
                    r1 += t[0][1][i] * c;                                                                        \
                    if (second) r2 += t[0][2][i] * c;                                                            \
                }                                                                                                \
                memcpy(&v0, t[1][0] + j, sizeof c), memcpy(&w0, t[2][0] + k, sizeof c);                          \
                memcpy(&v1, t[1][1] + j, sizeof c), memcpy(&w1, t[2][1] + k, sizeof c);                          \
                vw = v0 * w0, by_v = v1 * w0, by_w = v0 * w1;                                                    \
                s0 += r0 * vw, s1 += r1 * vw, s2 += r0 * by_v, s3 += r0 * by_w;                                  \
                if (second) {                                                                                    \
                    memcpy(&v2, t[1][2] + j, sizeof c), memcpy(&w2, t[2][2] + k, sizeof c);                      \
                    s4 += r2 * vw, s5 += r1 * by_v, s6 += r1 * by_w;                                             \
                    s7 += r0 * (v2 * w0), s8 += r0 * (v1 * w1), s9 += r0 * (v0 * w2);                            \
                }                                                                                                \
            }                                                                                                    \
        }                                                                                                        \
        sums[0] += total(s0), sums[1] += total(s1), sums[2] += total(s2), sums[3] += total(s3);                  \
        if (second) {                                                                                            \
            sums[4] += total(s4), sums[5] += total(s5), sums[6] += total(s6);                                    \
            sums[7] += total(s7), sums[8] += total(s8), sums[9] += total(s9);                                    \
        }                                                                                                        \
    }

CHEBGRAV_DEFINE_SUM(chebgrav_sum_floats, float, chebgrav_floats, CHEBGRAV_TOTAL_OF_FLOATS)
CHEBGRAV_DEFINE_SUM(chebgrav_sum_doubles, double, chebgrav_doubles, CHEBGRAV_TOTAL_OF_DOUBLES)

CHEBGRAV_INLINE void chebgrav_series(const chebgrav_table *table, const unsigned char *record,
                                     const double local[3], int second, double sums[10]) {
    const int degree = table->trailing.high;
    double wide[3][3][CHEBGRAV_SPAN];
    float narrow[3][3][CHEBGRAV_SPAN];
    int variable, d, n;
    for (d = 0; d < 2 + second; d++) { /* for the lanes past the end of a run */
        memset(wide[1][d] + CHEBGRAV_TURN + 1, 0, 32), memset(wide[2][d] + degree + 1, 0, 32);
        memset(narrow[1][d] + CHEBGRAV_TURN + 1, 0, 32), memset(narrow[2][d] + degree + 1, 0, 32);
    }
    for (variable = 0; variable < 3; variable++) {
        /* Tn and its two derivatives, and those of the degree before. Degree -1 is the same as 1. */
        double t0 = 1, t1 = 0, t2 = 0, before0 = local[variable], before1 = 1, before2 = 0;
        const double twice = 2 * before0;
        const int step = variable == 1 ? -1 : 1;
        int at = variable == 1 ? CHEBGRAV_TURN : 0;
        for (n = 0; n <= degree; n++, at += step) {
            const double next0 = twice * t0 - before0, next1 = twice * t1 + (2 * t0 - before1);
            const double next2 = twice * t2 + (4 * t1 - before2);
            narrow[variable][0][at] = (float)(wide[variable][0][at] = t0);
            narrow[variable][1][at] = (float)(wide[variable][1][at] = t1);
            if (second) narrow[variable][2][at] = (float)(wide[variable][2][at] = t2);
            before0 = t0, before1 = t1, before2 = t2;
            t0 = next0, t1 = next1, t2 = next2;
        }
    }
    if (table->trailing.count) {
        chebgrav_sum_floats(&table->trailing, record + 8 * table->leading.count, narrow, second, sums);
    }
    chebgrav_sum_doubles(&table->leading, record, wide, second, sums);
}

/* ---- From the series to x, y and z. The equations are in the package's tables/evaluation/lookup.py. */

CHEBGRAV_INLINE int chebgrav_at(const chebgrav_table *table, const double r[3], int second, double out[13]) {
    const double axial2 = fma(r[0], r[0], r[1] * r[1]), axial = sqrt(axial2);
    const double inverse = 1 / sqrt(fma(r[2], r[2], axial2)), q = table->info.radius * inverse;
    const double n[3] = {r[0] * inverse, r[1] * inverse, r[2] * inverse};
    double sums[10] = {0}, p1[3], p2[3], cosecant = 1, du, d1, d2, value, s1, s2, across, g;
    const unsigned char *record;
    chebgrav_place place;
    int a, b;
    if (!(q >= table->q_top && q <= table->q_bottom)) return CHEBGRAV_OUT_OF_RANGE;
    place = chebgrav_locate(table, r, inverse, axial);
    record = table->records + place.cell * table->record_bytes;
#ifdef CHEBGRAV_VECTORS
    for (a = 0; a < (int)table->record_bytes + 32; a += 64) __builtin_prefetch(record + a, 0, 2);
#endif
    chebgrav_series(table, record, place.local, second, sums);

    if (place.in_cap) { /* the x and y axes, projected on the sphere */
        for (a = 0; a < 3; a++) p1[a] = (a == 0) - n[0] * n[a], p2[a] = (a == 1) - n[1] * n[a];
    } else { /* south and east */
        cosecant = 1 / (axial * inverse);
        p2[0] = -n[1] * cosecant, p2[1] = n[0] * cosecant, p2[2] = 0;
        p1[0] = n[2] * p2[1], p1[1] = -n[2] * p2[0], p1[2] = -axial * inverse;
    }
    du = q * place.slopes[0], d1 = place.slopes[1], d2 = place.slopes[2] * cosecant;
    value = table->info.is_gravity + sums[0], s1 = d1 * sums[2], s2 = d2 * sums[3];
    across = -(table->info.is_gravity + (sums[0] + du * sums[1]));
    g = table->info.gm * inverse * inverse;
    out[0] = table->info.gm * inverse * value;
    for (a = 0; a < 3; a++) out[1 + a] = g * across * n[a] + g * (s1 * p1[a] + s2 * p2[a]);
    if (second) {
        const double m1 = -2 * s1 - du * d1 * sums[5], m2 = -2 * s2 - du * d2 * sums[6];
        const double cotangent = place.in_cap ? 0 : n[2] * cosecant, h11 = d1 * d1 * sums[7];
        const double h12 = d1 * d2 * sums[8] - cotangent * s2, h22 = d2 * d2 * sums[9] + cotangent * s1;
        double along;
        if (place.in_cap) across -= n[0] * s1 + n[1] * s2;
        along = 2 * value + 4 * du * sums[1] + du * du * sums[4] - across;
        for (a = 0; a < 3; a++) {
            const double by_n = along * n[a] + m1 * p1[a] + m2 * p2[a];
            const double by_1 = m1 * n[a] + h11 * p1[a] + h12 * p2[a], by_2 = m2 * n[a] + h12 * p1[a] + h22 * p2[a];
            for (b = 0; b <= a; b++) {
                out[4 + 3 * a + b] = out[4 + 3 * b + a] =
                    g * inverse * (n[b] * by_n + p1[b] * by_1 + p2[b] * by_2 + (a == b ? across : 0));
            }
        }
    }
    return CHEBGRAV_OK;
}

static int chebgrav_at_any(const chebgrav_table *table, const double *r, int second, double *out) {
    return second ? chebgrav_at(table, r, 1, out) : chebgrav_at(table, r, 0, out);
}

/* The same source again, for the processors that have wider vectors than the compiler may assume. */
#if defined(CHEBGRAV_VECTORS) && defined(__x86_64__) && !defined(_WIN32) && !defined(__AVX2__)
#define CHEBGRAV_AVX2
__attribute__((target("avx2,fma"))) static int chebgrav_at_avx2(const chebgrav_table *table, const double *r,
                                                                int second, double *out) {
    return second ? chebgrav_at(table, r, 1, out) : chebgrav_at(table, r, 0, out);
}
#endif

int chebgrav_evaluate(const chebgrav_table *table, const double position[3], int level, double out[13]) {
    const double r[3] = {position[0], position[1], position[2]}; /* `out` may overlap it */
    const uint64_t not_a_number = UINT64_C(0x7FF8000000000000);
    int status, at;
    if (!table || level < CHEBGRAV_POTENTIAL || level > CHEBGRAV_GRADIENT) {
        status = CHEBGRAV_FAILED;
    } else if (!(chebgrav_is_finite(r[0]) && chebgrav_is_finite(r[1]) && chebgrav_is_finite(r[2]))) {
        status = CHEBGRAV_BAD_POSITION;
    } else {
        status = table->evaluate(table, r, level == CHEBGRAV_GRADIENT, out);
    }
    if (status != CHEBGRAV_OK) {
        for (at = 0; at < CHEBGRAV_OUTPUTS; at++) memcpy(out + at, &not_a_number, sizeof *out);
    }
    return status;
}

/* ---- The file. Each function returns NULL, or the reason why the file cannot be used. */

static uint32_t chebgrav_u32(const unsigned char *bytes) {
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

static double chebgrav_f64(const unsigned char *bytes) {
    double value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

/* CRC-32C, eight bytes at a time. */
static uint32_t chebgrav_checksum(const unsigned char *bytes, size_t count) {
    uint32_t table[8][256], crc;
    unsigned byte, step;
    for (byte = 0; byte < 256; byte++) {
        for (crc = byte, step = 1; step <= 64; step++) {
            crc = (crc >> 1) ^ (crc & 1 ? 0x82F63B78u : 0);
            if (step % 8 == 0) table[step / 8 - 1][byte] = crc;
        }
    }
    for (crc = 0xFFFFFFFFu; count >= 8; count -= 8, bytes += 8) {
        crc ^= chebgrav_u32(bytes);
        crc = table[3][bytes[4]] ^ table[2][bytes[5]] ^ table[1][bytes[6]] ^ table[0][bytes[7]] ^
              table[7][crc & 255] ^ table[6][crc >> 8 & 255] ^ table[5][crc >> 16 & 255] ^ table[4][crc >> 24];
    }
    while (count--) crc = (crc >> 8) ^ table[0][(crc ^ *bytes++) & 255];
    return ~crc;
}

#define CHEBGRAV_FOREIGN "it is not an exported table; write one with `chebgrav export`"
#define CHEBGRAV_NO_MEMORY "there is not enough memory"

static int chebgrav_has_magic(const unsigned char *start) { return !memcmp(start, "\211CHEB\r\n\032", 8); }

#ifdef CHEBGRAV_MAPPED
static const char *chebgrav_load(chebgrav_table *table, const char *path) {
    const int descriptor = open(path, O_RDONLY | O_NONBLOCK); /* a pipe must not make it wait */
    const char *flaw = NULL;
    struct stat status;
    if (descriptor < 0) return strerror(errno);
    if (fstat(descriptor, &status)) {
        flaw = strerror(errno);
    } else if (!S_ISREG(status.st_mode) || status.st_size < 8) {
        flaw = CHEBGRAV_FOREIGN;
    } else {
        void *pages = mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_PRIVATE, descriptor, 0);
        if (pages == MAP_FAILED) flaw = strerror(errno);
        else table->file = (unsigned char *)pages, table->file_bytes = (size_t)status.st_size;
    }
    close(descriptor);
    return flaw ? flaw : chebgrav_has_magic(table->file) ? NULL : CHEBGRAV_FOREIGN;
}
#else
static const char *chebgrav_load(chebgrav_table *table, const char *path) {
    FILE *stream = fopen(path, "rb");
    unsigned char block[4096];
    const char *flaw = NULL;
    size_t got, size;
    if (!stream) return strerror(errno);
    size = fread(block, 1, sizeof block, stream);
    if (size < 8 || !chebgrav_has_magic(block)) {
        flaw = CHEBGRAV_FOREIGN;
    } else { /* counted by reading, because ftell stops at 2 GB on some systems */
        while ((got = fread(block, 1, sizeof block, stream)) > 0) size += got;
        rewind(stream);
        table->file = (unsigned char *)malloc(table->file_bytes = size);
        if (!table->file) flaw = CHEBGRAV_NO_MEMORY;
        else if (fread(table->file, 1, size, stream) != size) flaw = "it could not be read to its end";
    }
    fclose(stream);
    return flaw;
}
#endif

static const char *chebgrav_check(const chebgrav_table *table, char *text, size_t text_size) {
    const unsigned char *file = table->file;
    uint64_t size;
    if (chebgrav_u32(file) != 0x45484389u) return "exported tables need a little-endian processor";
    if (table->file_bytes >= 12 && chebgrav_u32(file + 8) != CHEBGRAV_FORMAT) {
        snprintf(text, text_size, "it has format %lu, and this reader knows format %d; use a later chebgrav",
                 (unsigned long)chebgrav_u32(file + 8), (int)CHEBGRAV_FORMAT);
        return text;
    }
    if (table->file_bytes < CHEBGRAV_HEADER_BYTES) return "it is cut short within its header; export it again";
    memcpy(&size, file + 16, sizeof size);
    if (size != table->file_bytes) {
        snprintf(text, text_size, "it has %llu bytes, and its header says %llu; copy or export it again",
                 (unsigned long long)table->file_bytes, (unsigned long long)size);
        return text;
    }
    if (chebgrav_checksum(file + 16, table->file_bytes - 16) != chebgrav_u32(file + 12)) {
        return "its checksum is wrong, so it is damaged; copy or export it again";
    }
    return NULL;
}

static void chebgrav_set_part(chebgrav_part *part, int low, int high) {
    int i;
    part->low = low, part->high = high;
    for (i = 0; i <= high; i++) {
        const int first = i < low ? low - i : 0, skipped = first * (first + 1) / 2;
        part->row[i] = part->count - skipped;
        part->count += (high - i + 1) * (high - i + 2) / 2 - skipped;
    }
}

static const char *chebgrav_read_header(chebgrav_table *table) {
    const unsigned char *file = table->file;
    const uint32_t degree = chebgrav_u32(file + 28), leading = chebgrav_u32(file + 32);
    chebgrav_info *info = &table->info;
    int at;
    if (degree < 2 || degree > CHEBGRAV_MAX_DEGREE || leading < 1 || leading > degree) {
        return "its Chebyshev degrees are out of range";
    }
    for (at = 56; at < 96; at += 8) {
        const double value = chebgrav_f64(file + at);
        if (!chebgrav_is_finite(value) || (at < 80 && value <= 0)) return "a constant of its model is out of range";
    }
    if (chebgrav_u32(file + 24) > 1 || file[191] || file[319]) return "its header is not valid";
    info->is_gravity = (int)chebgrav_u32(file + 24);
    info->degree = (int)chebgrav_u32(file + 44), info->order = (int)chebgrav_u32(file + 48);
    info->gm = chebgrav_f64(file + 56), info->radius = chebgrav_f64(file + 64);
    info->tolerance = chebgrav_f64(file + 72);
    memcpy(info->altitude, file + 80, sizeof info->altitude);
    memcpy(info->fingerprint, file + 96, 64);
    memcpy(info->tide_system, file + 160, sizeof info->tide_system);
    memcpy(info->name, file + 192, sizeof info->name);
    chebgrav_set_part(&table->leading, 0, (int)leading);
    chebgrav_set_part(&table->trailing, (int)leading + 1, (int)degree);
    table->record_bytes = (size_t)(8 * table->leading.count + 4 * table->trailing.count + 31) / 32 * 32;
    return NULL;
}

/* After these checks, no position can lead outside the records. */
static const char *chebgrav_read_cells(chebgrav_table *table) {
    const char *const inconsistent = "its cell layout is inconsistent";
    const uint64_t shells = chebgrav_u32(table->file + 36), bands = chebgrav_u32(table->file + 40), most = 1 << 24;
    const uint64_t start = (CHEBGRAV_HEADER_BYTES + 8 * (shells + 1) + 4 * (shells + bands) + 63) / 64 * 64;
    const unsigned char *edges = table->file + CHEBGRAV_HEADER_BYTES, *shell_bands, *band_cells;
    size_t s, b, used = 0, room;
    if (!shells || start + CHEBGRAV_TAIL_BYTES > table->file_bytes) return inconsistent;
    shell_bands = edges + 8 * (shells + 1), band_cells = shell_bands + 4 * shells;
    room = table->file_bytes - (size_t)start - CHEBGRAV_TAIL_BYTES;
    table->records = table->file + start;
    table->shell_count = (size_t)shells;
    table->shells = (chebgrav_shell *)calloc((size_t)shells, sizeof *table->shells);
    table->first_cell = (size_t *)calloc((size_t)bands + 1, sizeof *table->first_cell);
    if (!table->shells || !table->first_cell) return CHEBGRAV_NO_MEMORY;

    for (b = 0; b < bands; b++) {
        const uint32_t count = chebgrav_u32(band_cells + 4 * b);
        table->first_cell[b + 1] = table->first_cell[b] + count;
        if (count < 1 || count > most || table->first_cell[b + 1] > room / table->record_bytes) return inconsistent;
    }
    for (s = 0; s < shells; s++) {
        const double inner = chebgrav_f64(edges + 8 * s), outer = chebgrav_f64(edges + 8 * s + 8);
        const uint32_t count = chebgrav_u32(shell_bands + 4 * s);
        chebgrav_shell *shell = table->shells + s;
        if (!(chebgrav_is_finite(inner) && chebgrav_is_finite(outer) && 0 < outer && outer < inner && inner < 2) ||
            count < 7 || count > most || count > bands - used || chebgrav_u32(band_cells + 4 * used) != 1 ||
            chebgrav_u32(band_cells + 4 * (used + count - 1)) != 1) {
            return inconsistent;
        }
        shell->q_outer = outer, shell->q_centre = (inner + outer) / 2, shell->q_scale = 2 / (inner - outer);
        shell->last_band = (int)count - 1;
        shell->bands_per_radian = 1 / (CHEBGRAV_PI / shell->last_band);
        shell->cap_scale = 1 / sin(CHEBGRAV_PI / shell->last_band / 2);
        shell->first_cell = table->first_cell + used;
        used += count;
    }
    table->q_bottom = chebgrav_f64(edges), table->q_top = chebgrav_f64(edges + 8 * shells);
    return used == bands && table->first_cell[bands] * table->record_bytes == room ? NULL : inconsistent;
}

chebgrav_table *chebgrav_open(const char *path, char *error, size_t error_size) {
    chebgrav_table *table = (chebgrav_table *)calloc(1, sizeof *table);
    const char *flaw = !path ? "no path was given" : !table ? CHEBGRAV_NO_MEMORY : chebgrav_load(table, path);
    char text[160];
    if (!flaw) flaw = chebgrav_check(table, text, sizeof text);
    if (!flaw) flaw = chebgrav_read_header(table);
    if (!flaw) flaw = chebgrav_read_cells(table);
    if (error && error_size) {
        if (!flaw || snprintf(error, error_size, "cannot open %s: %s", path ? path : "a table", flaw) < 0) *error = 0;
    }
    if (flaw) {
        chebgrav_close(table);
        return NULL;
    }
    table->evaluate = chebgrav_at_any;
#ifdef CHEBGRAV_AVX2
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) table->evaluate = chebgrav_at_avx2;
#endif
    return table;
}

const chebgrav_info *chebgrav_describe(const chebgrav_table *table) { return table ? &table->info : NULL; }

void chebgrav_close(chebgrav_table *table) {
    if (!table) return;
#ifdef CHEBGRAV_MAPPED
    if (table->file) munmap(table->file, table->file_bytes);
#else
    free(table->file);
#endif
    free(table->shells);
    free(table->first_cell);
    free(table);
}

#endif /* CHEBGRAV_IMPLEMENTATION */
