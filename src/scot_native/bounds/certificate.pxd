from scot_native.basics.arena cimport Arena
from scot_native.bounds.selection cimport Choice

cdef enum:
    DROPPED, FREE, FORCED


# value + gradient.d + d'Hd/2 with d = x - centre, under bounds, linear constraints and a budget of free groups.
ctypedef struct SparseQp:
    int size
    double value
    const double *gradient
    const double *hessian
    const double *centre
    # A diagonal D with H - D positive semidefinite. It may be zero.
    const double *diagonal
    # Each variable's scale: the root of its curvature, or more where the constraints confine it.
    const double *unit
    # The root of the size of the terms summed in `value`.
    double magnitude
    # In those units, curvature below this counts as none.
    double least_curvature
    # Whether the objective has a linear term, which may slope along a direction without curvature.
    bint may_slope
    const double *lower
    const double *upper
    # The least size of each variable in a chosen group, which its bounds allow; or NULL.
    const double *least
    int row_count
    const double *rows
    const double *row_lower
    const double *row_upper
    # Group -1 is always allowed, and `state[-1]` is FORCED.
    const int *group_of
    int group_count
    const signed char *state
    # At least `fewest` and at most `budget` free groups are chosen. A chosen group adds its price, unless that is NULL.
    int fewest, budget
    const double *prices


# Valid lower bounds: on a node, and on the node with each free group dropped or forced.
ctypedef struct Bounds:
    double node
    double *if_dropped
    double *if_forced


ctypedef struct Certificate:
    double value
    # The Lagrangian at the point with the forced groups' prices, less its rounding, and the bound.
    double lagrangian
    double bound
    double *gradient
    # The gradient of the Lagrangian, how far rounding may have moved it, and the size of the terms that make it up.
    double *slope
    double *error
    double *noise
    # The slope, with entries that are only rounding set to zero.
    double *price
    # The root of each variable's own curvature.
    double *root
    # Each free group's gain, net of its price, the largest of them, and the best choice.
    double *gain
    double *largest
    Choice choice
    # Scratch space.
    const double **picked
    double *factors
    int *members
    double *square


cdef int reserve_certificate(Certificate *out, int size, Arena arena) except -1
cdef void measure_roots(const SparseQp *qp, Certificate *out) noexcept nogil
cdef void evaluate(const SparseQp *qp, const double *x, Certificate *out) noexcept nogil
cdef void certify(
    const SparseQp *qp, const double *x, double *multipliers, bint is_ray, Certificate *out
) noexcept nogil
cdef void tighten(const SparseQp *qp, const Certificate *certificate, double offset, Bounds *bounds) noexcept nogil
cdef void tighten_drops(
    const SparseQp *qp, const double *x, Certificate *certificate, const double *estimates, double least, Bounds *bounds
) noexcept nogil
