cdef size_t ceiling_scratch(int order) noexcept nogil
cdef double ceiling_work(int order, int sweeps, int power_steps) noexcept nogil
cdef void randomise(int count, double *values) noexcept nogil
cdef void shape_ceiling(
    int order, const double *matrix, size_t stride, const double *importance, int sweeps, double *vectors,
    double *scratch, double *ceiling,
) noexcept nogil
cdef bint find_ceiling(
    int order, const double *matrix, size_t stride, int power_steps, double margin, double *scratch, double *ceiling
) noexcept nogil
