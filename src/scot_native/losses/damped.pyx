"""What the tangent planes of a loss give away, over a whole box of Newton steps.

A row with curvature w is given a damping g in (0, 1]. A step that moves its margin by u then adds w g u to its slope.
The line of that slope that touches the loss lies below the loss's value here by at most

    w (g u)^2 / 2  (1 + s/3 + s^2/6 + s^3/10 + 2 s^4/5)

if the step uses up the share s <= 1 of the row's probability. For a loss that is only known to be self-concordant, s is
|g u|. The factor bounds the series of 2 ((1 - s) log(1 - s) + s) / s^2, whose coefficients add up to 2. Beyond s = 1
there may be no such line, so damping keeps the shares below it.

Where classes are separated no damping can, since some rows' slopes must vanish. Those rows are left out.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

from scot_native.losses.shard cimport Shard
from scot_native.simd.kernels cimport Kernels, best_kernels, padded

cdef const Kernels *simd = best_kernels()

cdef enum:
    # So many rows of the columns and of the steps stay in the cache. It is at most a panel.
    CHUNK = 256
    MOVE_STRIDE = CHUNK + 8

# A loss with a probability is never negative in a row whose slope and curvature are below this.
cdef double FLAT = 0.1
# A row whose share is above the first is damped so that it would have been the second. Damping costs much of the bound.
cdef double MOST_SHARE = 0.97, DAMPED_SHARE = 0.85
# Each new point starts with so many times the dampings of the last.
cdef double RECOVERY = 1.02
# At one point, a row that needs damping is left out instead if its loss is below a limit, which each try multiplies.
cdef double CHEAP_GROWTH = 4
# About the factor above, in a row that is damped.
cdef double USUAL_FACTOR = 1.5


cdef class DampedRows:
    """One thread's. The shards have cached designs and self-concordant losses."""

    def __init__(self, list shards, const double[::1] ridge):
        cdef Shard shard
        cdef Py_ssize_t i
        self.arena, self.owners, self.ridge, self.space = Arena(), shards, ridge, Workspace(ridge.shape[0])
        self.shards, self.shard_count = <void **> self.arena.pointers(len(shards)), len(shards)
        for i, shard in enumerate(shards):
            self.shards[i] = <void *> shard
            self.rows += shard.design.rows
        self.stride = padded(self.rows) | 8
        self.dampings, self.vectors = self.arena.doubles(self.rows), self.arena.pointers(ridge.shape[0] + 1)
        self.moves = self.arena.doubles(MOVE_STRIDE * (ridge.shape[0] + 1))
        self.curved = <Row *> self.arena.take(self.rows * sizeof(Row))
        for i in range(self.rows):
            self.dampings[i] = 1

    cdef int move_to(self, const Py_ssize_t *columns, int width, const double *x, double negligible) except -1 nogil:
        """The caller keeps `columns` and `x`."""
        cdef int i
        cdef Py_ssize_t chunk, start, rows, first = 0
        self.block = self.space.room(0, <size_t> self.stride * self.ridge.shape[0])
        self.columns, self.x, self.width, self.count, self.value = columns, x, width, 0, 0
        self.cheap = negligible / 3
        for i in range(self.shard_count):
            rows = (<Shard> self.shards[i]).design.rows
            for chunk in range((rows + CHUNK - 1) // CHUNK):
                start = chunk * CHUNK
                (<Shard> self.shards[i]).add_expansion(
                    self.space, columns, width, x, negligible, start, min(start + CHUNK, rows), &self.value, NULL, NULL
                )
                self._keep(<Shard> self.shards[i], start, first + start)
            first += rows
        self.work += self.rows * (30 + 3.0 * width)
        return 0

    cdef void _keep(self, Shard shard, Py_ssize_t start, Py_ssize_t first) noexcept nogil:
        """Copy the rows of the last panel that are not flat. It starts at this row of the shard, and of all."""
        cdef int i, j, count = 0
        cdef int[CHUNK] kept
        cdef bint is_known = shard.loss.has_probability
        cdef double value, slope, curvature, damping, probability
        cdef const double *source
        cdef double *column
        for i in range(self.space.panel.rows):
            value, slope, curvature = self.space.value[i], self.space.slope[i], self.space.curvature[i]
            if curvature == 0 and slope == 0:
                continue
            damping, probability = min(RECOVERY * self.dampings[first + i], 1), self.space.memo[i]
            if not (is_known and max(fabs(slope), curvature) < FLAT * shard.weights[start + i]):
                value = INFINITY
            self.dampings[first + i], kept[count] = damping if damping > 0 else 1, i
            self.curved[self.count + count] = Row(
                self.dampings + first + i, value, slope, curvature,
                probability if is_known else 1, 1 - probability if is_known else 1,
            )
            count += 1
        for j in range(self.width):
            source, column = self.space.panel.vectors[j], self.block + <size_t> j * self.stride + self.count
            for i in range(count):
                column[i] = source[kept[i]]
        self.count += count

    cdef double expand(self, double *gradient, double *hessian) noexcept nogil:
        """The value and the gradient without the rows that are left out, and the damped Hessian, in full."""
        cdef int i, j, chunk, start, rows, width = self.width
        cdef double value = self.value
        cdef double *weights = self.space.curvature
        cdef double *slopes = self.space.slope
        cdef const Row *row
        memset(hessian, 0, <size_t> width * width * sizeof(double))
        for i in range(width):
            hessian[i * width + i] = self.ridge[self.columns[i]]
            gradient[i] = self.ridge[self.columns[i]] * self.x[i]
            value += gradient[i] * self.x[i] / 2
        for chunk in range((self.count + CHUNK - 1) // CHUNK):
            start = chunk * CHUNK
            rows = min(CHUNK, self.count - start)
            for i in range(rows):
                row = self.curved + start + i
                weights[i], slopes[i] = row.curvature * row.damping[0], row.slope if row.damping[0] > 0 else 0
                value -= 0 if row.damping[0] > 0 else row.value
            memset(weights + rows, 0, (padded(rows) - rows) * sizeof(double))
            for j in range(width):
                self.vectors[j] = self.block + <size_t> j * self.stride + start
                gradient[j] += simd.dot(rows, self.vectors[j], slopes)
            simd.gram(width, self.vectors, padded(rows), weights, hessian, width)
        for i in range(width):
            for j in range(i):
                hessian[j * width + i] = hessian[i * width + j]
        self.work += self.count * width * (width + 12) / 5.0
        return value

    cdef void write_expected_loss(self, double *hessian) noexcept nogil:
        """Turn the damped Hessian into a matrix A such that `write_loss` would give about K = D'AD for steps D."""
        cdef int i, j, count = 0, width = self.width, stride = MOVE_STRIDE
        cdef double damping
        cdef double *weights = self.space.curvature
        cdef double *copies = self.moves
        for j in range(width):
            self.vectors[j] = copies + j * stride
        for i in range(self.count):
            damping = self.curved[i].damping[0]
            if 0 < USUAL_FACTOR * damping < 1:
                weights[count] = self.curved[i].curvature * damping * (USUAL_FACTOR * damping - 1)
                for j in range(width):
                    copies[j * stride + count] = self.block[<size_t> j * self.stride + i]
                count += 1
            if count == CHUNK or i == self.count - 1:
                memset(weights + count, 0, (padded(count) - count) * sizeof(double))
                simd.gram(width, self.vectors, padded(count), weights, hessian, width)
                self.work += count * width * (width + 20) / 5.0
                count = 0
        for i in range(width):
            for j in range(i):
                hessian[j * width + i] = hessian[i * width + j]

    cdef bint write_loss(self, const double *steps, int count, double *out) noexcept nogil:
        """Of `count` steps, the first is taken whole, and each other times some z in [0, 1]. With z = 1 for the first,
        the plane gives away at most z'Kz / 2. This writes K's lower triangle, or returns False if some share is over 1.
        Either way the dampings are then changed to suit these steps."""
        cdef int i, j, k, chunk, start, rows, stride = MOVE_STRIDE
        cdef double one = 1, zero = 0, curved
        cdef bint is_inside = True
        memset(out, 0, <size_t> count * count * sizeof(double))
        for j in range(count):
            self.vectors[j] = self.moves + j * stride
        for chunk in range((self.count + CHUNK - 1) // CHUNK):
            start = chunk * CHUNK
            rows = min(CHUNK, self.count - start)
            dgemm(
                "N", "N", &rows, &count, &self.width, &one, self.block + start, &self.stride,
                <double *> steps, &self.width, &zero, self.moves, &stride,
            )
            is_inside &= self._weigh(self.curved + start, rows, count, self.space.curvature)
            if is_inside:
                simd.gram(count, self.vectors, padded(rows), self.space.curvature, out, count)
                self.work += rows * count * (count + 8) / 5.0
        for i in range(self.width):
            for j in range(count if self.ridge[self.columns[i]] > 0 else 0):
                curved = self.ridge[self.columns[i]] * steps[j * self.width + i]
                for k in range(j + 1):
                    out[j * count + k] += curved * steps[k * self.width + i]
        self.work += self.count * (30 + count * (self.width / 3.0 + 3))
        self.cheap *= CHEAP_GROWTH
        return is_inside

    cdef bint _weigh(self, const Row *chunk, int rows, int count, double *weights) noexcept nogil:
        """Write each row's weight in K, from its `moves`, and damp it anew. Returns whether no share is over 1."""
        cdef int i, j
        cdef double damping, reach, share
        cdef bint is_inside = True
        cdef const double *move
        # Both are doubled.
        cdef double *middle = self.space.margins
        cdef double *radius = self.space.steps
        for i in range(rows):
            middle[i], radius[i] = 2 * self.moves[i], 0
        for j in range(1, count):
            move = self.moves + j * MOVE_STRIDE
            for i in range(rows):
                middle[i] += move[i]
                radius[i] += fabs(move[i])
        for i in range(rows):
            reach = max(chunk[i].rising * (radius[i] + middle[i]), chunk[i].falling * (radius[i] - middle[i]))
            reach = max(reach, 0) / 2 + 1e-12 * (radius[i] + fabs(middle[i]))
            damping = chunk[i].damping[0]
            share = damping * reach
            is_inside &= share <= 1
            weights[i] = chunk[i].curvature * damping * damping
            weights[i] *= 1 + share * (1 / 3.0 + share * (1 / 6.0 + share * (0.1 + share * 0.4)))
            if share > MOST_SHARE:
                chunk[i].damping[0] = 0 if chunk[i].value < self.cheap else DAMPED_SHARE / min(reach, 1e9)
            elif damping == 0 and reach < DAMPED_SHARE:
                chunk[i].damping[0] = 1
        memset(weights + rows, 0, (padded(rows) - rows) * sizeof(double))
        return is_inside
