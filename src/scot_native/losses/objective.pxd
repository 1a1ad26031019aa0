cdef class Objective:
    cdef object oracle
    # Of the columns in focus: the rows that a request reads, and those in a sample, or zero if there is none.
    cdef double rows, sampled_rows

    # As the oracle's methods of the same names, with the ridge. `hessian` is written in full. It may be
    # NULL, and then so may `gradient`. A remainder must be at the point of the last Hessian.
    cdef double expand(
        self, const Py_ssize_t *columns, int width, const double *x, double negligible,
        double *gradient, double *hessian,
    ) except? -1 nogil
    cdef double remainder(
        self, const Py_ssize_t *columns, int width, const double *x, const double *step, double negligible
    ) except? -1 nogil

    # Get ready for requests on these columns alone. Returns the work that it took.
    cdef double focus(self, const Py_ssize_t *columns, int width) noexcept nogil
    # The Hessian of some of the rows, if that is much cheaper. The others then count by their tangent, which is below
    # them, so a remainder may follow as after `expand`.
    cdef int sample_hessian(
        self, const Py_ssize_t *columns, int width, const double *x, double negligible, double *hessian
    ) except -1 nogil
