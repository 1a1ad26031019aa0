from scot_native.basics.arena cimport Arena


# A node of the dense tree: the minimum of value - 2 g.x + x'Sx over the free columns, the forced ones eliminated.
# Each column has a place, and a deletion moves the last ones into the gaps. What belongs to a whole group is kept at
# the place of its first column, its leader.
ctypedef struct Level:
    int size, stride, length
    int *column
    # The groups that are free and forced, and the fewest and the most that may still be added.
    int groups, depth, fewest, most
    # What the forced groups pay, and the least that each free one would. Only a leader's price is finite.
    double paid
    double *price
    double value
    double *S
    double *S_diagonal
    double *g
    # M is the inverse of S, beta = Mg the minimiser and `relaxed` the minimum, when every free column is allowed.
    bint has_inverse
    double *M
    double *M_diagonal
    double *beta
    double relaxed
    # Dropping a group raises `relaxed` by at least its cost.
    bint has_costs
    double *cost
    # A diagonal above M, and the last dual point of the perspective bound.
    bint has_majorant
    double *majorant
    double *dual
    double threshold
    double work_at_renewal
    # A basis of the null space of S, `length` apart. Each vector has a pivot, a column in which the others are zero.
    int nullity
    double *null
    int *pivot
    # Whether rounding has spoilt the numbers, so that the node must be built again from the data.
    bint is_spoilt
    double bound
    # How far the enumeration of pairs has come.
    int next_row


cdef int reserve(Level *level, int size, bint with_inverse, int nullity, Arena arena) except -1 nogil
cdef void force_columns(
    const Level *level, const int *places, int count, Level *child, bint keeps_inverse, double *scratch
) noexcept nogil
cdef void drop_columns(Level *level, const int *places, int count, double *scratch) noexcept nogil
cdef void mirror_row(double *matrix, size_t stride, int size, int j) noexcept nogil
