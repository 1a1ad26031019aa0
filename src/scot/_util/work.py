"""Counted work. It takes the clock's place in every choice that a search makes, so that a run can be repeated."""

#: Work is counted in multiplications, of which one thread does about so many in a millisecond.
MILLISECOND = 4e6
#: Matrix products and factorisations do about this many times as many.
MATRIX_SPEEDUP = 5
