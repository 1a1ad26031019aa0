/* The innermost loops. kernels.c is compiled once for each instruction set, and scot_simd() picks one at run time. */
#ifndef SCOT_SIMD_H
#define SCOT_SIMD_H

#include <stddef.h>

/* Padded arrays have room, filled with finite numbers, up to the next multiple of this. */
#define SCOT_LANES 8

/* The longest vectors that `gram` takes. */
#define SCOT_PANEL_ROWS 512

/* The vectors that one pass over all columns serves. */
#define SCOT_POINTS 16

typedef struct {
    const char *name;

    double (*dot)(int length, const double *a, const double *b);

    /* out[i] = vectors[i] . x */
    void (*dots)(int count, const double *const *vectors, int length, const double *x, double *out);

    /* out += sum of factors[i] vectors[i] */
    void (*combine)(int count, const double *const *vectors, int length, const double *factors, double *out);

    /* out[i][j] += sum of weights vectors[i] vectors[j], for j <= i. Vectors and weights are padded, weights by 0. */
    void (*gram)(int count, const double *const *vectors, int length, const double *weights, double *out, size_t stride);

    /* out = factor (source - shift), where a null shift is zero. */
    void (*shift_scale)(int length, const double *source, const double *shift, double factor, double *out);

    /* scores = exp(scores - top), for scores that are at most top. */
    void (*decay)(int length, const double *top, double *scores);

    /* The weighted sum of log(1 + exp(-sign t)). Also writes each row's weighted loss and derivatives, and its
       probability of the positive class. Rows whose loss is below `negligible` count as zero. */
    double (*logistic)(int length, const double *t, const double *sign, const double *weight, double negligible,
                       double *value, double *slope, double *curvature, double *probability);

    /* How far the loss can lie below the tangent of its quadratic expansion at t + step; infinite if that tangent is
       steeper than the loss. A null `probability` assumes only that the third derivative is at most the second. */
    double (*remainder)(int length, const double *step, const double *curvature, const double *probability);

    /* out = source - factor v v' on a padded square. `out` may be `source`. */
    void (*rank_one)(int order, const double *source, size_t source_stride, const double *v, double factor, double *out,
                     size_t out_stride);

    /* out = source - the sum of v v' over `count` padded vectors, `length` apart. `out` may be `source`. */
    void (*subtract_squares)(int order, int count, const double *vectors, size_t length, const double *source,
                             size_t source_stride, double *out, size_t out_stride);

    /* Copies `count` padded rows. */
    void (*copy_rows)(int count, int length, const double *source, size_t source_stride, double *out, size_t out_stride);

    /* out = matrix x, for a padded symmetric matrix. */
    void (*symmetric_product)(int order, const double *matrix, size_t stride, const double *x, double *out);

    /* One sweep over `order` vectors of SCOT_LANES entries, which are followed by zero vectors as padding. Each is
       turned to the sum of the others, weighted by its row of the matrix, and given its length. `pulls` gets the
       lengths of those sums. */
    void (*align_vectors)(int order, const double *matrix, size_t stride, const double *lengths, double *vectors,
                          double *pulls);

    /* Whether matrix - a a' - b b', whose diagonal is given, has a 2 x 2 principal minor that is not positive. */
    int (*has_indefinite_pair)(int order, const double *matrix, size_t stride, const double *a, const double *b,
                               const double *diagonal);

    /* Turn `count` padded rows of a symmetric matrix into its Cholesky factor's, and return whether every pivot was
       positive. Row i is the matrix's row pivots[i]. Null pivots mean 0, 1, 2..., and only the upper triangle counts. */
    int (*cholesky_rows)(int count, int order, double *matrix, size_t stride, const int *pivots);

    /* What eliminating a variable with this `column` leaves of a padded diagonal and vector. May work in place. */
    void (*eliminate_border)(int length, const double *column, double reciprocal, double coefficient,
                             const double *diagonal, const double *vector, double *out_diagonal, double *out_vector);

    /* out = numerator^2 / denominator, or 0 where the denominator is not positive. */
    void (*square_ratios)(int length, const double *numerator, const double *denominator, double *out);

    /* In these two, only the places with a finite price count. This sums the prices of the costs that are at least
       `limit`, and counts them. */
    double (*price_above)(int length, const double *costs, double limit, const double *prices, int *count);

    /* The index of the largest (costs + min(0.3 gains, cap)) (min(rate prices, 1) + 0.02). */
    int (*most_useful)(int length, const double *costs, const double *gains, double cap, const double *prices,
                       double rate);

    /* Writes 1 / sqrt(majorant) and, for p = rate prices: p with 0 for infinity, sqrt(p) and 2 / sqrt(p). Returns the
       least p. */
    double (*prepare_perspective)(int length, const double *majorant, const double *prices, double rate,
                                  double *inverse_root, double *scaled, double *root_price, double *steepest);

    /* The perspective bound's rise above the relaxed minimum if every column is dropped, at the dual point z with
       `product` = M z. Also writes what keeping each one gains, less its price, and the `target` for the next step. */
    double (*perspective_terms)(int length, const double *beta, const double *majorant, const double *inverse_root,
                                const double *z, const double *product, const double *prices, double *gains,
                                double *target);

    /* The next threshold between kept and dropped groups, at least `least`. `norms` are those of their targets. */
    double (*perspective_threshold)(int length, const double *norms, const double *steepest, int budget,
                                    double threshold, double least);

    /* Moves z towards the dual optimum. */
    void (*perspective_step)(int length, const double *target, const double *norms, const double *root_price,
                             double threshold, const double *inverse_root, double damping, double *z);

    /* The sum of max(terms - floor, 0). */
    double (*sum_above)(int length, const double *terms, double floor);

    /* out[j][p] += sum of X[i][j] slopes[i][p], with SCOT_POINTS entries in each row of `slopes` and of `out`. */
    void (*column_products)(int rows, int columns, const double *X, ptrdiff_t row_step, ptrdiff_t column_step,
                            const double *slopes, double *out);
    void (*column_products_single)(int rows, int columns, const float *X, ptrdiff_t row_step, ptrdiff_t column_step,
                                   const float *slopes, double *out);

    /* As `column_products` for compressed columns, but overwrites `out`. */
    void (*sparse_products)(int columns, const ptrdiff_t *starts, const int *rows, const double *values,
                            const double *slopes, double *out);

    /* out[j] += sum of weights[i] (X[i][j] - shift[j])^2 */
    void (*column_squares)(int rows, int columns, const double *X, ptrdiff_t row_step, ptrdiff_t column_step,
                           const double *shift, const double *weights, double *out);
    void (*column_squares_single)(int rows, int columns, const float *X, ptrdiff_t row_step, ptrdiff_t column_step,
                                  const double *shift, const double *weights, double *out);

    /* The largest -c t - ridge t^2 / 2, for t within its bounds and c within `error` of `price`. Infinite if unknown. */
    void (*gains)(int length, const double *price, const double *error, const double *ridge, const double *lower,
                   const double *upper, double *out);

    /* Writes the share z of each feature in a proximal step, at this multiplier of the budget. Returns their
       sum, and its `slope` in the price. `root` is that of the ridge. */
    double (*shares_at)(int length, double price, const double *size, const double *step, const double *ridge,
                        const double *root, const double *inverse_limit, double *shares, double *slope);
} scot_kernels;

/* The best kernels that this processor runs, no wider than the environment variable SCOT_SIMD allows. */
const scot_kernels *scot_simd(void);

#endif
