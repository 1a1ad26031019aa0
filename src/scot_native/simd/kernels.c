/* The build defines SCOT_VARIANT, and passes the flags of that instruction set. */
#include "simd.h"
#include "vector.h"

#include "logistic.h"
#include "node_bounds.h"
#include "products.h"
#include "squares.h"
#include "wide.h"

#define JOIN(a, b) a##b
#define TABLE(variant) JOIN(scot_kernels_, variant)
#define QUOTE(word) #word
#define NAME(variant) QUOTE(variant)

const scot_kernels TABLE(SCOT_VARIANT) = {
    .name = NAME(SCOT_VARIANT),
    .dot = dot,
    .dots = dots,
    .combine = combine,
    .gram = gram,
    .shift_scale = shift_scale,
    .decay = decay,
    .logistic = logistic,
    .remainder = sum_remainders,
    .rank_one = rank_one,
    .subtract_squares = subtract_squares,
    .copy_rows = copy_rows,
    .symmetric_product = symmetric_product,
    .align_vectors = align_vectors,
    .has_indefinite_pair = has_indefinite_pair,
    .cholesky_rows = cholesky_rows,
    .eliminate_border = eliminate_border,
    .square_ratios = square_ratios,
    .price_above = price_above,
    .most_useful = most_useful,
    .prepare_perspective = prepare_perspective,
    .perspective_terms = perspective_terms,
    .perspective_threshold = perspective_threshold,
    .perspective_step = perspective_step,
    .sum_above = sum_above,
    .column_products = column_products,
    .column_products_single = column_products_single,
    .sparse_products = sparse_products,
    .column_squares = column_squares,
    .column_squares_single = column_squares_single,
    .gains = gains,
    .shares_at = shares_at,
};
