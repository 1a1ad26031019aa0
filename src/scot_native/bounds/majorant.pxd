cdef size_t majorant_scratch(int order) noexcept nogil
cdef double majorant_work(int order, int sweeps, int power_steps) noexcept nogil
cdef void randomise(int count, double *values) noexcept nogil
cdef void shape_majorant(
    int order, const double *matrix, size_t stride, const double *importance, int sweeps, double *vectors,
    double *scratch, double *majorant,
) noexcept nogil
cdef bint find_majorant(
    int order, const double *matrix, size_t stride, int power_steps, double margin, double *scratch, double *majorant
) noexcept nogil
