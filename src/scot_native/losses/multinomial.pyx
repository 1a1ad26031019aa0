"""The multinomial loss. A row's margins are contrasts, and `basis` turns them into one score for each class."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, log, log1p
from libc.string cimport memcpy, memset

from scot_native.losses.design cimport Design
from scot_native.losses.joint cimport Features, JointShard, Point
from scot_native.losses.shard cimport Workspace
from scot_native.losses.softmax cimport softmax_remainder
from scot_native.simd.kernels cimport Kernels, best_kernels

cdef const Kernels *simd = best_kernels()

cdef enum:
    TOGETHER = 16


cdef class Multinomial(JointShard):
    """`labels` are the classes' numbers. `basis` has a row for each class, and orthonormal columns that sum to zero.

    The state has each class's probabilities, and as much again to work in.
    """

    cdef const Py_ssize_t[::1] labels
    cdef const double[:, ::1] basis
    cdef Py_ssize_t classes

    def __init__(self, Design design, const Py_ssize_t[::1] labels, const double[::1] weights, basis):
        self.classes, self.width = basis.shape
        self.design, self.state_size, self.is_separable = design, 2 * self.classes, True
        self.labels, self.weights, self.basis = labels, weights, basis

    cdef void _convert(self, Py_ssize_t rows, const double *given, bint to_classes, double *out) noexcept nogil:
        cdef Py_ssize_t target, source, sources = self.width if to_classes else self.classes
        cdef int used = 0
        cdef const double *vectors[TOGETHER]
        cdef double factors[TOGETHER]
        for target in range(self.classes if to_classes else self.width):
            memset(out + target * rows, 0, rows * sizeof(double))
            for source in range(sources):
                vectors[used] = given + source * rows
                factors[used] = self.basis[target, source] if to_classes else self.basis[source, target]
                used += factors[used] != 0
                if used == TOGETHER or source == sources - 1:
                    simd.combine(used, vectors, rows, factors, out + target * rows)
                    used = 0

    cdef double evaluate(self, Point at, const double *margins, double negligible, double *slopes) noexcept nogil:
        """The loops go along the rows, so that they vectorise. Until the end, their sums borrow the results' memory."""
        cdef Py_ssize_t c, i, rows = at.rows
        cdef const Py_ssize_t *labels = &self.labels[at.start]
        cdef const double *weights = &self.weights[at.start]
        cdef double *p = at.state
        cdef double *by_class = p + self.classes * rows
        cdef double *shortfall = by_class
        cdef double *others = by_class + rows
        cdef double *top = slopes
        cdef double *own = slopes
        cdef double *inverse = by_class
        cdef double rounding, faint = min(negligible, 1e-3) / self.classes
        cdef long double value = 0
        self._convert(rows, margins, True, p)
        memcpy(top, p, rows * sizeof(double))
        for c in range(1, self.classes):
            for i in range(rows):
                top[i] = max(top[i], p[c * rows + i])
        for i in range(rows):
            shortfall[i], others[i] = top[i] - p[labels[i] * rows + i], 0
        for c in range(self.classes):
            simd.decay(rows, top, p + c * rows)
        for i in range(rows):
            own[i], p[labels[i] * rows + i] = p[labels[i] * rows + i], 0
        for c in range(self.classes):
            for i in range(rows):
                # Leaving another class out of the sum can only lower the loss.
                p[c * rows + i] = 0 if p[c * rows + i] < faint else p[c * rows + i]
                others[i] += p[c * rows + i]
        for i in range(rows):
            value += weights[i] * (log1p(others[i]) if shortfall[i] == 0 else shortfall[i] + log(own[i] + others[i]))
            p[labels[i] * rows + i], inverse[i] = own[i], 1 / (own[i] + others[i])
            own[i] = -weights[i] * others[i] * inverse[i]
        for c in range(self.classes - 1, -1, -1):
            for i in range(rows):
                p[c * rows + i] *= inverse[i]
            for i in range(rows):
                by_class[c * rows + i] = weights[i] * p[c * rows + i]
        for i in range(rows):
            by_class[labels[i] * rows + i] = own[i]
        self._convert(rows, by_class, False, slopes)
        # A contrast that is equal in the classes that are left has no curvature, so rounding must give it no slope.
        for i in range(rows):
            rounding = -4 * DBL_EPSILON * by_class[labels[i] * rows + i]
            for c in range(self.width):
                slopes[c * rows + i] = 0 if fabs(slopes[c * rows + i]) <= rounding else slopes[c * rows + i]
        return value

    cdef double *_centred(self, Point at, const double *steps) noexcept nogil:
        """The steps in the scores, each less its row's mean."""
        cdef Py_ssize_t c, i
        cdef double mean
        cdef double *moves = at.state + self.classes * at.rows
        self._convert(at.rows, steps, True, moves)
        for i in range(at.rows):
            mean = 0
            for c in range(self.classes):
                mean += at.state[c * at.rows + i] * moves[c * at.rows + i]
            for c in range(self.classes):
                moves[c * at.rows + i] -= mean
        return moves

    cdef void turn(self, Point at, const double *steps, double *out) noexcept nogil:
        cdef Py_ssize_t c, i
        cdef double *moves = self._centred(at, steps)
        for c in range(self.classes):
            for i in range(at.rows):
                moves[c * at.rows + i] *= self.weights[at.start + i] * at.state[c * at.rows + i]
        self._convert(at.rows, moves, False, out)

    cdef double remainder_of(self, Point at, const double *steps) noexcept nogil:
        cdef Py_ssize_t c, i
        cdef const double *moves = self._centred(at, steps)
        cdef double second, third, fourth, fall, move, term, total = 0
        for i in range(at.rows):
            second = third = fourth = fall = 0
            for c in range(self.classes):
                move = moves[c * at.rows + i] if at.state[c * at.rows + i] > 0 else 0
                term = at.state[c * at.rows + i] * move * move
                second, third, fourth = second + term, third + term * move, fourth + term * move * move
                fall = max(fall, -move)
            if self.weights[at.start + i] > 0:
                total += self.weights[at.start + i] * softmax_remainder(second, third, fourth, fall)
        return total

    cdef int add_hessian(self, Workspace work, Point at, Features features, double *out) except -1 nogil:
        """A row's curvature is the sum over pairs of classes of p_a p_b (e_a - e_b)^2, in which nothing cancels."""
        cdef Py_ssize_t a, b, i, j, count = features.count, width = self.width, size = count * width
        cdef Py_ssize_t square = count * count, pairs = self.classes * (self.classes - 1) // 2
        cdef double *grams = work.room(1, pairs * square + self.classes * width)
        cdef double *gram = grams
        memset(grams, 0, pairs * square * sizeof(double))
        for a in range(self.classes):
            for b in range(a):
                self.add_gram(work, at, features, at.state + a * at.rows, at.state + b * at.rows, gram)
                gram += square
        for i in range(count):
            for j in range(i + 1):
                self._add_block(grams + i * count + j, square, gram, i == j, out + (i * size + j) * width, size)
        return 0

    cdef void _add_block(
        self, const double *entry, Py_ssize_t square, double *pulls, bint is_diagonal, double *out, Py_ssize_t stride
    ) noexcept nogil:
        """The Hessian of two features' contrasts, from their entry in each pair's Gram matrix."""
        cdef Py_ssize_t a, b, c, width = self.width
        cdef const double *basis = &self.basis[0, 0]
        cdef double pull
        memset(pulls, 0, self.classes * width * sizeof(double))
        for a in range(self.classes):
            for b in range(a):
                for c in range(width):
                    pull = entry[0] * (basis[a * width + c] - basis[b * width + c])
                    pulls[a * width + c] += pull
                    pulls[b * width + c] -= pull
                entry += square
        for c in range(self.classes):
            for a in range(width):
                pull = basis[c * width + a]
                for b in range(0 if pull == 0 else a + 1 if is_diagonal else width):
                    out[a * stride + b] += pull * pulls[c * width + b]
