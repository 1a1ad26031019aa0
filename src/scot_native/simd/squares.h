/* Operations on the small padded symmetric matrices of the tree. */

static void rank_one(int order, const double *source, size_t source_stride, const double *v, double factor, double *out,
                     size_t out_stride) {
    for (int i = 0; i < order; i++) {
        const double scaled = factor * v[i], *from = source + i * source_stride;
        double *to = out + i * out_stride;
        for (int j = 0; j < order; j += WIDTH) store(to + j, load(from + j) - scaled * load(v + j));
    }
}

static inline void product_strip(int registers, int order, const double *matrix, size_t stride, const double *x,
                                 double *out) {
    vec sums[8] = {{0}};
    for (int i = 0; i < order; i++)
        for (int r = 0; r < registers; r++) sums[r] += x[i] * load(matrix + i * stride + r * WIDTH);
    for (int r = 0; r < registers; r++) store(out + r * WIDTH, sums[r]);
}

static void symmetric_product(int order, const double *matrix, size_t stride, const double *x, double *out) {
    for (int j = 0; j < order; j += 8 * WIDTH) {
        /* Each case has a constant width, so its sums stay in registers. */
#define STRIP(registers) product_strip(registers, order, matrix + j, stride, x, out + j); break
        switch ((order - j + WIDTH - 1) / WIDTH) {
            case 1: STRIP(1);
            case 2: STRIP(2);
            case 3: STRIP(3);
            case 4: STRIP(4);
            case 5: STRIP(5);
            case 6: STRIP(6);
            case 7: STRIP(7);
            default: STRIP(8);
        }
#undef STRIP
    }
}

/* A minor is positive when entry^2 - d_i d_j is negative, so the sign bits of all of them are ANDed together. */
static int has_indefinite_pair(int order, const double *matrix, size_t stride, const double *a, const double *b,
                               const double *diagonal) {
    mask positive = ~(mask){0};
    for (int i = 0; i < order; i++)
        if (!(diagonal[i] > 0)) return 1;
    for (int j = 0; j < order; j += WIDTH) {
        const vec aj = load(a + j), bj = load(b + j), dj = load(diagonal + j);
        int i = j + 1;
        for (; i < order && i < j + WIDTH; i++) {
            vec entry = load(matrix + i * stride + j) - a[i] * aj - b[i] * bj;
            positive &= (mask)(entry * entry - diagonal[i] * dj) | (lane_numbers() >= i - j);
        }
#pragma GCC unroll 4
        for (; i < order; i++) {
            vec entry = load(matrix + i * stride + j) - a[i] * aj - b[i] * bj;
            positive &= (mask)(entry * entry - diagonal[i] * dj);
        }
    }
    for (int lane = 0; lane < WIDTH; lane++)
        if (positive[lane] >= 0) return 1;
    return 0;
}

static int is_positive_definite(int order, double *matrix, size_t stride) {
    for (int i = 0; i < order; i++) {
        double *row = matrix + i * stride;
        int first = i / WIDTH * WIDTH, j = first;
        /* Earlier rows hold the factor. Four registers at a time hide the latency of the additions. */
        for (; j + 3 * WIDTH < order; j += 4 * WIDTH) {
            vec sums[4];
            for (int r = 0; r < 4; r++) sums[r] = load(row + j + r * WIDTH);
            for (int above = 0; above < i; above++)
                for (int r = 0; r < 4; r++)
                    sums[r] -= matrix[above * stride + i] * load(matrix + above * stride + j + r * WIDTH);
            for (int r = 0; r < 4; r++) store(row + j + r * WIDTH, sums[r]);
        }
        for (; j < order; j += WIDTH) {
            vec sum = load(row + j);
            for (int above = 0; above < i; above++) sum -= matrix[above * stride + i] * load(matrix + above * stride + j);
            store(row + j, sum);
        }
        if (!(row[i] > 0)) return 0;
        double scale = 1 / sqrt(row[i]);
        for (j = first; j < order; j += WIDTH) store(row + j, load(row + j) * scale);
    }
    return 1;
}
