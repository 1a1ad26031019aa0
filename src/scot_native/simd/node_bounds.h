/* The vector work of the dense tree's bounds. Every array is padded, and lanes past the length are masked out. */

static inline mask within(int start, int length) { return lane_numbers() < length - start; }

static inline int place_of_largest(vec values, mask places) {
    int best = 0;
    for (int lane = 1; lane < WIDTH; lane++) best = values[lane] > values[best] ? lane : best;
    return places[best];
}

static void eliminate_border(int length, const double *column, double reciprocal, double coefficient,
                             const double *diagonal, const double *vector, double *out_diagonal, double *out_vector) {
    for (int i = 0; i < length; i += WIDTH) {
        vec entry = keep(within(i, length), load(column + i));
        store(out_diagonal + i, load(diagonal + i) - entry * entry * reciprocal);
        store(out_vector + i, load(vector + i) - entry * coefficient);
    }
}

static void square_ratios(int length, const double *numerator, const double *denominator, double *out) {
    for (int i = 0; i < length; i += WIDTH) {
        vec top = load(numerator + i), bottom = load(denominator + i);
        store(out + i, keep(within(i, length) & (bottom > 0), top * top / bottom));
    }
}

static inline mask leads(int start, int length, vec price) { return within(start, length) & (price < INFINITY); }

static double price_above(int length, const double *costs, double limit, const double *prices, int *count) {
    vec sum = {0};
    mask over = {0};
    for (int i = 0; i < length; i += WIDTH) {
        mask is_over = leads(i, length, load(prices + i)) & (load(costs + i) >= limit);
        over -= is_over;
        sum += keep(is_over, load(prices + i));
    }
    *count = 0;
    for (int lane = 0; lane < WIDTH; lane++) *count += over[lane];
    return total(sum);
}

static inline vec smaller(vec a, vec b) { return choose(a < b, a, b); }

static int most_useful(int length, const double *costs, const double *gains, double cap, const double *prices,
                       double rate) {
    vec most = -1 + (vec){0};
    mask where = {0};
    for (int i = 0; i < length; i += WIDTH) {
        vec use = load(costs + i) + smaller(0.3 * load(gains + i), cap + (vec){0});
        use *= smaller(rate * load(prices + i), 1 + (vec){0}) + 0.02;
        mask is_better = leads(i, length, load(prices + i)) & (use > most);
        where = (mask)choose(is_better, (vec)(lane_numbers() + i), (vec)where);
        most = choose(is_better, use, most);
    }
    return place_of_largest(most, where);
}

static double prepare_perspective(int length, const double *majorant, const double *prices, double rate,
                                  double *restrict inverse_root, double *restrict scaled, double *restrict root_price,
                                  double *restrict steepest) {
    double cheapest = INFINITY;
    for (int i = 0; i < length; i++) inverse_root[i] = 1 / sqrt(majorant[i]);
#pragma omp simd reduction(min : cheapest)
    for (int i = 0; i < length; i++) {
        const double price = rate * prices[i];
        scaled[i] = price < INFINITY ? price : 0;
        root_price[i] = sqrt(price);
        steepest[i] = 2 / root_price[i];
        cheapest = price < cheapest ? price : cheapest;
    }
    return cheapest;
}

static double perspective_terms(int length, const double *beta, const double *majorant, const double *inverse_root,
                                const double *z, const double *product, const double *prices, double *gains,
                                double *target) {
    vec sum = {0};
    for (int i = 0; i < length; i += WIDTH) {
        mask inside = within(i, length);
        vec own = load(majorant + i) * load(z + i), pushed = own - load(product + i);
        vec shifted = (load(beta + i) + pushed) * load(inverse_root + i);
        store(gains + i, keep(inside, shifted * shifted - load(prices + i)));
        store(target + i, keep(inside, shifted - 0.5 * own * load(inverse_root + i)));
        sum += keep(inside, shifted * shifted - load(z + i) * pushed);
    }
    return total(sum);
}

static inline vec magnitude(vec v) { return (vec)((mask)v & INT64_MAX); }

/* These two give the exact optimum if E - M were E / 2. A group is then kept to the extent
   clip(2 |target| / threshold - 1), where its threshold is the root of its price or, if that is larger, the common one
   at which the extents add up to the budget. Any z gives a valid bound, so a rough threshold will do. */
static double perspective_threshold(int length, const double *norms, const double *steepest, int budget,
                                    double threshold, double least) {
    double rate = 2 / threshold;
    for (int attempt = 0; attempt < 8; attempt++) {
        vec kept = {0}, slope = {0};
        for (int i = 0; i < length; i += WIDTH) {
            vec size = magnitude(load(norms + i)), extent = smaller(load(steepest + i), rate + (vec){0}) * size - 1;
            mask is_used = within(i, length) & (extent > 0);
            kept += keep(is_used, smaller(extent, 1 + (vec){0}));
            slope += keep(is_used & (extent < 1) & (load(steepest + i) > 0.999 * rate), size);
        }
        double shortfall = budget - total(kept), change = shortfall / total(slope);
        if (fabs(shortfall) < 1e-3) break;
        rate += change > 0.5 * rate ? 0.5 * rate : change < -0.3 * rate ? -0.3 * rate : change;
        if (rate * least >= 2) return least;
    }
    return 2 / rate;
}

static void perspective_step(int length, const double *target, const double *norms, const double *root_price,
                             double threshold, const double *inverse_root, double damping, double *z) {
    for (int i = 0; i < length; i += WIDTH) {
        vec own = choose(load(root_price + i) > threshold, load(root_price + i), threshold + (vec){0});
        vec share = own / magnitude(load(norms + i)) - 1;
        vec best = 2 * load(target + i) * keep(share > 0, smaller(share, 1 + (vec){0})) * load(inverse_root + i);
        store(z + i, keep(within(i, length), load(z + i) + damping * (best - load(z + i))));
    }
}

static double sum_above(int length, const double *terms, double floor) {
    vec sum = {0};
    for (int i = 0; i < length; i += WIDTH) sum += keep(load(terms + i) > floor, load(terms + i) - floor);
    return total(sum);
}
