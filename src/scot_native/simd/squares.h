/* Operations on the small padded symmetric matrices of the tree. */

static void rank_one(int order, const double *source, size_t source_stride, const double *v, double factor, double *out,
                     size_t out_stride) {
    for (int i = 0; i < order; i++) {
        const double scaled = factor * v[i], *from = source + i * source_stride;
        double *to = out + i * out_stride;
        for (int j = 0; j < order; j += WIDTH) store(to + j, load(from + j) - scaled * load(v + j));
    }
}

static void copy_rows(int count, int length, const double *source, size_t source_stride, double *out,
                      size_t out_stride) {
    for (int i = 0; i < count; i++)
        for (int j = 0; j < length; j += WIDTH) {
            store(out + i * out_stride + j, load(source + i * source_stride + j));
            /* Rows are short, and the compiler would otherwise call memcpy for each. */
            __asm__("");
        }
}

/* A tile of four rows stays in registers while all the vectors pass. */
static inline void subtract_tile(int rows, int registers, int count, const double *left, const double *right,
                                 size_t length, const double *source, size_t source_stride, double *out,
                                 size_t out_stride) {
    vec sums[4][2];
    for (int r = 0; r < rows; r++)
        for (int c = 0; c < registers; c++) sums[r][c] = load(source + r * source_stride + c * WIDTH);
    for (size_t at = 0; at < count * length; at += length)
        for (int r = 0; r < rows; r++)
            for (int c = 0; c < registers; c++) sums[r][c] -= left[at + r] * load(right + at + c * WIDTH);
    for (int r = 0; r < rows; r++)
        for (int c = 0; c < registers; c++) store(out + r * out_stride + c * WIDTH, sums[r][c]);
}

static inline void subtract_strip(int rows, int order, int count, const double *left, const double *vectors,
                                  size_t length, const double *source, size_t source_stride, double *out,
                                  size_t out_stride) {
    int j = 0;
    for (; j + WIDTH < order; j += 2 * WIDTH)
        subtract_tile(rows, 2, count, left, vectors + j, length, source + j, source_stride, out + j, out_stride);
    if (j < order) subtract_tile(rows, 1, count, left, vectors + j, length, source + j, source_stride, out + j, out_stride);
}

static void subtract_squares(int order, int count, const double *vectors, size_t length, const double *source,
                             size_t source_stride, double *out, size_t out_stride) {
    int i = 0;
#define STRIP(rows, count) \
    subtract_strip(rows, order, count, vectors + i, vectors, length, source + i * source_stride, source_stride, \
                   out + i * out_stride, out_stride)
    for (; count == 1 && i + 4 <= order; i += 4) STRIP(4, 1);
    for (; i + 4 <= order; i += 4) STRIP(4, count);
    for (; i < order; i++) STRIP(1, count);
#undef STRIP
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

static void align_vectors(int order, const double *matrix, size_t stride, const double *lengths, double *vectors,
                          double *pulls) {
    enum { PARTS = SCOT_LANES / WIDTH };
    for (int j = 0; j < order; j++) {
        const double *row = matrix + j * stride;
        double *own = vectors + j * SCOT_LANES;
        vec sums[4][PARTS] = {{{0}}}, squares = {0};
        for (int c = 0; c < PARTS; c++) store(own + c * WIDTH, (vec){0});
        for (int i = 0; i < order; i += 4)
            for (int r = 0; r < 4; r++)
                for (int c = 0; c < PARTS; c++) sums[r][c] += row[i + r] * load(vectors + (i + r) * SCOT_LANES + c * WIDTH);
        for (int c = 0; c < PARTS; c++) {
            sums[0][c] += sums[1][c] + (sums[2][c] + sums[3][c]);
            squares += sums[0][c] * sums[0][c];
        }
        pulls[j] = sqrt(total(squares));
        const double scale = pulls[j] > 0 ? lengths[j] / pulls[j] : 0;
        for (int c = 0; c < PARTS; c++) store(own + c * WIDTH, scale * sums[0][c]);
    }
}

static inline mask minors(const double *row, const double *a, const double *b, const double *diagonal, int i, int j) {
    const vec entry = load(row + j) - a[i] * load(a + j) - b[i] * load(b + j);
    return (mask)(entry * entry - diagonal[i] * load(diagonal + j));
}

/* A minor is positive when entry^2 - d_i d_j is negative, so the sign bits of all of them are ANDed together. */
static int has_indefinite_pair(int order, const double *matrix, size_t stride, const double *a, const double *b,
                               const double *diagonal) {
    mask positive = ~(mask){0};
    for (int j = 0; j < order; j += WIDTH) positive &= (load(diagonal + j) > 0) | (lane_numbers() >= order - j);
    /* Each strip of columns is SCOT_LANES wide, so that its registers share the loads of a row's factors. */
    for (int j = 0; j < order; j += SCOT_LANES) {
        int i = j + 1;
        for (; i < order && i < j + SCOT_LANES; i++)
            for (int c = 0; c < SCOT_LANES; c += WIDTH)
                positive &= minors(matrix + i * stride, a, b, diagonal, i, j + c) | (lane_numbers() + c >= i - j);
        for (; i < order; i++)
            for (int c = 0; c < SCOT_LANES; c += WIDTH)
                positive &= minors(matrix + i * stride, a, b, diagonal, i, j + c);
    }
    for (int lane = 0; lane < WIDTH; lane++)
        if (positive[lane] >= 0) return 1;
    return 0;
}

/* Take the first `done` rows' part out of a strip of four rows, which then share each load. */
static inline void eliminate_strip(int registers, int done, const double *factor, size_t stride, double *const *rows,
                                   const int *pivots, int start) {
    vec sums[4][2];
    for (int r = 0; r < 4; r++)
        for (int c = 0; c < registers; c++) sums[r][c] = load(rows[r] + start + c * WIDTH);
    for (const double *above = factor; above < factor + done * stride; above += stride)
        for (int r = 0; r < 4; r++)
            for (int c = 0; c < registers; c++) sums[r][c] -= above[pivots[r]] * load(above + start + c * WIDTH);
    for (int r = 0; r < 4; r++)
        for (int c = 0; c < registers; c++) store(rows[r] + start + c * WIDTH, sums[r][c]);
}

static int cholesky_rows(int count, int order, double *matrix, size_t stride, const int *pivots) {
    for (int top = 0; top < count; top += 4) {
        const int first = pivots ? 0 : top / WIDTH * WIDTH;
        double *rows[4];
        int places[4], j = first;
        for (int r = 0; r < 4; r++) {
            /* A short last block repeats its first row, and so stores the same numbers twice. */
            const int i = top + r < count ? top + r : top;
            rows[r] = matrix + i * stride;
            places[r] = pivots ? pivots[i] : i;
        }
        for (; j + WIDTH < order; j += 2 * WIDTH) eliminate_strip(2, top, matrix, stride, rows, places, j);
        if (j < order) eliminate_strip(1, top, matrix, stride, rows, places, j);

        for (int r = 0; r < 4 && top + r < count; r++) {
            double weights[3], pivot = rows[r][places[r]];
            for (int s = 0; s < r; s++) {
                weights[s] = rows[s][places[r]];
                pivot -= weights[s] * weights[s];
            }
            if (!(pivot > 0)) return 0;
            const double scale = 1 / sqrt(pivot);
            for (j = first; j < order; j += WIDTH) {
                vec sum = load(rows[r] + j);
                for (int s = 0; s < r; s++) sum -= weights[s] * load(rows[s] + j);
                store(rows[r] + j, sum * scale);
            }
        }
    }
    return 1;
}
