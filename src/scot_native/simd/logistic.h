/* The logistic loss. So that it vectorises, it calls no libm, and no load is conditional, since NEON cannot mask one. */
#include <math.h>

/* exp(-a) for a >= 0, and 0 where that would be subnormal. */
static inline double exp_of_negative(double a) {
    const double rounder = 0x1.8p52, ln2_high = 0x1.62e42fee00000p-1, ln2_low = 0x1.a39ef35793c76p-33;
    double x = a < 708 ? -a : -708;
    double rounded = x * 1.4426950408889634 + rounder, twos = rounded - rounder;
    double r = x - twos * ln2_high - twos * ln2_low, r2 = r * r, r4 = r2 * r2;
    /* Taylor's series in groups of four, which shortens the chain of dependent operations. */
    double low = 1. / 2 + r * (1. / 6) + r2 * (1. / 24 + r * (1. / 120));
    double middle = 1. / 720 + r * (1. / 5040) + r2 * (1. / 40320 + r * (1. / 362880));
    double high = 1. / 3628800 + r * (1. / 39916800) + r2 * (1. / 479001600 + r * (1. / 6227020800));
    double series = 1 + (r + r2 * (low + r4 * (middle + r4 * high))), power;
    uint64_t bits;
    memcpy(&bits, &rounded, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof power);
    return a < 708 ? series * power : 0;
}

static void decay(int length, const double *top, double *restrict scores) {
    for (int i = 0; i < length; i++) scores[i] = exp_of_negative(top[i] - scores[i]);
}

/* log((1 + z) / (1 - z)) for |z| <= 0.172. */
static inline double log_of_ratio(double z) {
    double s = z * z, s2 = s * s, s4 = s2 * s2;
    double low = 2. / 3 + s * (2. / 5) + s2 * (2. / 7 + s * (2. / 9));
    double middle = 2. / 11 + s * (2. / 13) + s2 * (2. / 15 + s * (2. / 17));
    return z * (2 + s * (low + s4 * (middle + s4 * (2. / 19))));
}

static double logistic(int length, const double *t, const double *sign, const double *weight, double negligible,
                       double *restrict value, double *restrict slope, double *restrict curvature,
                       double *restrict probability) {
    double sum = 0;
    for (int i = 0; i < length; i++) curvature[i] = exp_of_negative(fabs(t[i]));
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < length; i++) {
        double margin = sign[i] * t[i], e = curvature[i], given = weight[i];
        /* log(1 + e) is taken around 1 or around 2, whichever is nearer; one division serves it and 1 / (1 + e). */
        double numerator = e > 0.41421356 ? e - 1 : e, denominator = e > 0.41421356 ? e + 3 : e + 2;
        double reciprocal = 1 / ((1 + e) * denominator), likelier = reciprocal * denominator, rarer = e * likelier;
        double loss = log_of_ratio(numerator * reciprocal * (1 + e)) + (e > 0.41421356 ? 0.6931471805599453 : 0);
        loss += margin > 0 ? 0 : -margin;
        double w = loss < negligible ? 0 : given;
        sum += value[i] = w * loss;
        slope[i] = -w * sign[i] * (margin > 0 ? rarer : likelier);
        curvature[i] = w * rarer * likelier;
        probability[i] = t[i] > 0 ? likelier : rarer;
    }
    return sum;
}

/* The step moves each class's probability by a share of itself, and the loss lies below the new tangent by the
   Kullback-Leibler divergence. As (1 - s) log(1 - s) + s <= s^2/2 + s^3/6 + s^4/3 and <= s^2/2 + s^2 max(s, 0)/2 for
   every share s <= 1, both polynomials bound what is left after the quadratic term. */
static double sum_remainders(int length, const double *step, const double *curvature, const double *probability) {
    const double *known = probability ? probability : step, is_known = probability != NULL;
    double sum = 0, worst = 0;
#pragma omp simd reduction(+ : sum) reduction(max : worst)
    for (int i = 0; i < length; i++) {
        double moved = step[i], given = known[i];
        double d = curvature[i] > 0 ? moved : 0, assumed = d > 0 ? 1 : 0, p = is_known > 0 ? given : assumed;
        double share = d > 0 ? p * d : (p - 1) * d;
        double series = d * ((2 * p - 1) * (1. / 6) + d * (1. / 3 - p * (1 - p)));
        sum += curvature[i] * d * d * (series < share / 2 ? series : share / 2);
        worst = share > worst ? share : worst;
    }
    return worst <= 1 && sum == sum ? sum : INFINITY;
}
