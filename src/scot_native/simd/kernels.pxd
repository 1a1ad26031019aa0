# The table of vectorised loops. simd/simd.h documents each one.

cdef extern from "simd/simd.h" nogil:
    enum:
        LANES "SCOT_LANES"
        PANEL_ROWS "SCOT_PANEL_ROWS"
        POINTS "SCOT_POINTS"

    ctypedef struct Kernels "scot_kernels":
        const char *name
        double (*dot)(int, const double *, const double *) noexcept nogil
        void (*dots)(int, const double *const *, int, const double *, double *) noexcept nogil
        void (*combine)(int, const double *const *, int, const double *, double *) noexcept nogil
        void (*gram)(int, const double *const *, int, const double *, double *, size_t) noexcept nogil
        void (*shift_scale)(int, const double *, const double *, double, double *) noexcept nogil
        void (*decay)(int, const double *, double *) noexcept nogil
        double (*logistic)(
            int, const double *, const double *, const double *, double, double *, double *, double *, double *
        ) noexcept nogil
        double (*remainder)(int, const double *, const double *, const double *) noexcept nogil
        void (*rank_one)(int, const double *, size_t, const double *, double, double *, size_t) noexcept nogil
        void (*subtract_squares)(
            int, int, const double *, size_t, const double *, size_t, double *, size_t
        ) noexcept nogil
        void (*copy_rows)(int, int, const double *, size_t, double *, size_t) noexcept nogil
        void (*symmetric_product)(int, const double *, size_t, const double *, double *) noexcept nogil
        void (*align_vectors)(int, const double *, size_t, const double *, double *, double *) noexcept nogil
        bint (*has_indefinite_pair)(
            int, const double *, size_t, const double *, const double *, const double *
        ) noexcept nogil
        bint (*cholesky_rows)(int, int, double *, size_t, const int *) noexcept nogil
        void (*eliminate_border)(
            int, const double *, double, double, const double *, const double *, double *, double *
        ) noexcept nogil
        void (*square_ratios)(int, const double *, const double *, double *) noexcept nogil
        double (*price_above)(int, const double *, double, const double *, int *) noexcept nogil
        int (*most_useful)(int, const double *, const double *, double, const double *, double) noexcept nogil
        double (*prepare_perspective)(
            int, const double *, const double *, double, double *, double *, double *, double *
        ) noexcept nogil
        double (*perspective_terms)(
            int, const double *, const double *, const double *, const double *, const double *, const double *,
            double *, double *
        ) noexcept nogil
        double (*perspective_threshold)(int, const double *, const double *, int, double, double) noexcept nogil
        void (*perspective_step)(
            int, const double *, const double *, const double *, double, const double *, double, double *
        ) noexcept nogil
        double (*sum_above)(int, const double *, double) noexcept nogil
        void (*column_products)(int, int, const double *, ptrdiff_t, ptrdiff_t, const double *, double *) noexcept nogil
        void (*column_products_single)(
            int, int, const float *, ptrdiff_t, ptrdiff_t, const float *, double *
        ) noexcept nogil
        void (*sparse_products)(
            int, const ptrdiff_t *, const int *, const double *, const double *, double *
        ) noexcept nogil
        void (*column_squares)(
            int, int, const double *, ptrdiff_t, ptrdiff_t, const double *, const double *, double *
        ) noexcept nogil
        void (*column_squares_single)(
            int, int, const float *, ptrdiff_t, ptrdiff_t, const double *, const double *, double *
        ) noexcept nogil
        void (*gains)(
            int, const double *, const double *, const double *, const double *, const double *, double *
        ) noexcept nogil
        double (*shares_at)(
            int, double, const double *, const double *, const double *, const double *, const double *, double *,
            double *
        ) noexcept nogil

    const Kernels *best_kernels "scot_simd"()


cdef inline Py_ssize_t padded(Py_ssize_t length) noexcept nogil:
    return (length + LANES - 1) // LANES * LANES
