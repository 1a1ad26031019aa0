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

static int dearest(int length, const double *numerator, const double *denominator, double limit, double *costs,
                   int *over_limit) {
    vec most = {0};
    mask where = {0}, over = {0};
    for (int i = 0; i < length; i += WIDTH) {
        vec top = load(numerator + i), bottom = load(denominator + i);
        vec cost = keep(within(i, length) & (bottom > 0), top * top / bottom);
        mask dearer = cost > most;
        store(costs + i, cost);
        over -= cost >= limit;
        where = (mask)choose(dearer, (vec)(lane_numbers() + i), (vec)where);
        most = choose(dearer, cost, most);
    }
    *over_limit = 0;
    for (int lane = 0; lane < WIDTH; lane++) *over_limit += over[lane];
    return place_of_largest(most, where);
}

static int most_useful(int length, const double *costs, const double *numerator, const double *denominator, double cap) {
    vec most = {0};
    mask where = {0};
    for (int i = 0; i < length; i += WIDTH) {
        vec top = load(numerator + i), bottom = load(denominator + i), gain = keep(bottom > 0, 0.5 * top * top / bottom);
        vec use = keep(within(i, length), load(costs + i) + choose(gain < cap, gain, cap + (vec){0}));
        where = (mask)choose(use > most, (vec)(lane_numbers() + i), (vec)where);
        most = choose(use > most, use, most);
    }
    return place_of_largest(most, where);
}

static double perspective_terms(int length, const double *beta, const double *ceiling, const double *inverse_root,
                                const double *z, const double *product, double *terms, double *target) {
    vec sum = {0};
    for (int i = 0; i < length; i += WIDTH) {
        mask inside = within(i, length);
        vec own = load(ceiling + i) * load(z + i), pushed = own - load(product + i);
        vec shifted = keep(inside, (load(beta + i) + pushed) * load(inverse_root + i));
        store(terms + i, shifted * shifted);
        store(target + i, keep(inside, shifted - 0.5 * own * load(inverse_root + i)));
        sum += keep(inside, shifted * shifted - load(z + i) * pushed);
    }
    return total(sum);
}

static inline vec magnitude(vec v) { return (vec)((mask)v & INT64_MAX); }

/* The exact optimum if E - M were E / 2. Feature j is then kept to the extent clip(2 |target_j| / threshold - 1), and
   the threshold makes those extents add up to the budget. Any z gives a valid bound, so a rough threshold will do. */
static double perspective_step(int length, const double *target, const double *inverse_root, int budget,
                               double threshold, double damping, double *z) {
    double rate = 2 / threshold;
    for (int attempt = 0; attempt < 8; attempt++) {
        vec kept = {0}, slope = {0};
        for (int i = 0; i < length; i += WIDTH) {
            vec size = magnitude(load(target + i)), extent = rate * size - 1;
            kept += choose(extent < 1, keep(extent > 0, extent), 1 + (vec){0});
            slope += keep((extent > 0) & (extent < 1), size);
        }
        double shortfall = budget - total(kept), change = shortfall / total(slope);
        if (fabs(shortfall) < 1e-3) break;
        rate += change > 0.5 * rate ? 0.5 * rate : change < -0.3 * rate ? -0.3 * rate : change;
    }
    threshold = 2 / rate;
    for (int i = 0; i < length; i += WIDTH) {
        vec aim = load(target + i), size = magnitude(aim), room = threshold - size;
        vec push = choose(size < room, size, keep(room > 0, room));
        vec best = 2 * choose(aim < 0, -push, push) * load(inverse_root + i);
        store(z + i, keep(within(i, length), load(z + i) + damping * (best - load(z + i))));
    }
    return threshold;
}

static double sum_above(int length, const double *terms, double floor) {
    vec sum = {0};
    for (int i = 0; i < length; i += WIDTH) sum += keep(load(terms + i) > floor, load(terms + i) - floor);
    return total(sum);
}

static void inverse_roots(int length, const double *x, double *out) {
    for (int i = 0; i < length; i++) out[i] = 1 / sqrt(x[i]);
}
