/* The loops of the wide tree. */
#include <math.h>

#define REAL double
#define NAMED(name) name
#include "columns.h"

#define REAL float
#define NAMED(name) name##_single
#include "columns.h"

static void sparse_products(int columns, const ptrdiff_t *starts, const int *rows, const double *values,
                            const double *slopes, double *out) {
    for (int j = 0; j < columns; j++) {
        vec sums[SCOT_POINTS / WIDTH] = {{0}};
        for (ptrdiff_t entry = starts[j]; entry < starts[j + 1]; entry++)
            for (int p = 0; p < SCOT_POINTS / WIDTH; p++)
                sums[p] += values[entry] * load(slopes + (size_t)rows[entry] * SCOT_POINTS + p * WIDTH);
        for (int p = 0; p < SCOT_POINTS / WIDTH; p++) store(out + (size_t)j * SCOT_POINTS + p * WIDTH, sums[p]);
    }
}

static inline double gain_at(double price, double ridge, double lower, double upper) {
    double t = price == 0 ? 0 : -price / ridge;
    t = t < lower ? lower : t;
    t = t > upper ? upper : t;
    double gain = -t * (price + ridge * t / 2);
    return gain == gain ? gain : INFINITY;
}

/* A gain is convex in the price, so over an interval of prices it is largest at an end. */
static void gains(int length, const double *price, const double *error, const double *ridge, const double *lower,
                   const double *upper, double *restrict out) {
    for (int j = 0; j < length; j++) {
        double below = gain_at(price[j] - error[j], ridge[j], lower[j], upper[j]);
        double above = gain_at(price[j] + error[j], ridge[j], lower[j], upper[j]);
        out[j] = below > above ? below : above;
    }
}

/* A feature with the share z is z times the lesser of its limit and sqrt(2 price / ridge). */
static double shares_at(int length, double price, const double *size, const double *step, const double *ridge,
                        const double *root, const double *inverse_limit, double *restrict shares, double *slope) {
    double sum = 0, fall = 0, inverse_threshold = 1 / sqrt(2 * price);
#pragma omp simd reduction(+ : sum, fall)
    for (int j = 0; j < length; j++) {
        double by_ridge = root[j] * inverse_threshold, by_limit = inverse_limit[j];
        double inverse = by_ridge > by_limit ? by_ridge : by_limit;
        double z = size[j] * inverse - step[j] * (price * inverse * inverse + ridge[j] / 2);
        double rate = by_ridge > by_limit ? size[j] * inverse * inverse_threshold * inverse_threshold
                                          : step[j] * inverse * inverse;
        fall += ((z > 0) & (z < 1)) ? rate : 0;
        z = z > 0 ? z : 0;
        sum += shares[j] = z < 1 ? z : 1;
    }
    *slope = -fall;
    return sum;
}
