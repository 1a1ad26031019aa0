"""Huber's loss. Its curvature jumps, so it has a remainder of its own, which is exact.

The highest line of slope u below the loss is u r - u^2 / 4, if |u| <= 2 delta, and there is none otherwise. That holds
however a step came by its slope, so the curvature need not be the true one.

A row beyond delta has no curvature and a slope on that limit, so a Hessian could be singular, and no step could be
certified on it. So the kernel takes the corner a hair inside delta, which lowers the loss by under 3e-13 of itself,
and gives those rows as much curvature as that leaves room for.
"""

from libc.math cimport INFINITY, fabs, sqrt

from scot_native.losses.loss cimport Loss, Rows

cdef double HAIR = 2.0 ** -42

cdef enum:
    OWN, TAPERED, ABOVE


# A row's value, half its slope and half its curvature.
ctypedef struct Parabola:
    double value, pull, share


cdef class Huber(Loss):
    """`curvature` is "own"; or "tapered", which falls to nothing at delta, so that no step of up to delta / 2 has an
    infinite remainder; or "above", that of the parabola that touches the loss from above, which is never near zero.

    The share `smoothing` of the loss gives way to the hyperbola 2 delta (sqrt(r^2 + width^2) - width), which curves
    everywhere. It is nowhere steeper than the loss, and so lies below it, since `width` counts as at least delta.
    """

    cdef double delta, corner, smoothing, width
    cdef int style

    def __init__(self, double delta, curvature="own", double smoothing=0, double width=0):
        self.delta, self.corner, self.smoothing, self.width = delta, delta * (1 - HAIR), smoothing, max(width, delta)
        self.style = {"own": OWN, "tapered": TAPERED, "above": ABOVE}[curvature]

    cdef inline Parabola _at(self, double residual) noexcept nogil:
        cdef double corner = self.corner, clipped = min(max(residual, -corner), corner), root
        cdef Parabola at = Parabola(clipped * (2 * residual - clipped), clipped, 1)
        if clipped != residual:
            at.share = (1 if self.style == ABOVE else HAIR) * corner / fabs(residual)
        elif self.style == TAPERED:
            at.share = max(1 - (clipped / corner) ** 2, HAIR)
        if self.smoothing > 0:
            root = sqrt(residual * residual + self.width * self.width)
            at.value += self.smoothing * (2 * corner * residual * residual / (root + self.width) - at.value)
            at.pull += self.smoothing * (corner * residual / root - at.pull)
            at.share = (1 - self.smoothing) * at.share + self.smoothing * corner / root * (self.width / root) ** 2
        return at

    cdef double evaluate(self, const Rows *rows, double negligible) except? -1 nogil:
        cdef int i
        cdef Parabola at
        cdef double total = 0
        for i in range(rows.count):
            rows.memo[i] = rows.margins[i] - rows.target[i]
            at = self._at(rows.memo[i])
            rows.value[i] = rows.weights[i] * at.value
            rows.slope[i], rows.curvature[i] = 2 * rows.weights[i] * at.pull, 2 * rows.weights[i] * at.share
            total += rows.value[i]
        return total

    cdef double remainder(self, const Rows *rows, const double *steps) noexcept nogil:
        """Measured against the loss itself, so that it wins back most of what smoothing has given away."""
        cdef int i
        cdef Parabola at
        cdef double pull, total = 0
        for i in range(rows.count):
            if rows.weights[i] > 0:
                at = self._at(rows.memo[i])
                pull = at.pull + at.share * steps[i]
                if not fabs(pull) <= self.delta:
                    return INFINITY
                total += rows.weights[i] * (
                    at.value - at.pull * (2 * rows.memo[i] - at.pull)
                    + at.share * steps[i] * (at.pull + pull - 2 * rows.memo[i] - steps[i])
                )
        return total
