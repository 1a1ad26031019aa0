"""A linear objective."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from scot._objectives.node import Node
from scot._objectives.separable import SeparableNode
from scot._objectives.term import Agreement, Survey, Term
from scot._util.checks import check_early, finite_array, finite_vector, real_number
from scot._util.errors import InputError
from scot._util.frames import is_pandas
from scot._util.labels import by_label, is_counting


class Linear(Term):
    """`c @ x + constant`.

    Alone, it needs bounds, constraints or a ridge to have a minimum.

    Parameters
    ----------
    c : array or series of shape (n,)
        A series is matched to the features by label, or names them if nothing else does.
    constant : float
    """

    def __init__(self, c: Any, constant: float = 0.0) -> None:
        self.c, self.constant = c, constant
        check_early(self._prepare)

    def __repr__(self) -> str:
        return f"Linear(c of shape {np.shape(self.c)})"

    def _feature_count(self) -> int:
        shape = finite_array(self.c, "c").shape
        if len(shape) != 1 or shape[0] == 0:
            raise InputError(f"c must be a vector, not of shape {shape}")
        return int(shape[0])

    def _vector_labels(self) -> tuple[Hashable, ...]:
        return tuple(self.c.index.tolist()) if is_pandas(self.c) and not is_counting(self.c.index) else ()

    def _prepare(self) -> tuple[Survey, Callable[[Agreement], Node]]:
        features, constant = self._feature_count(), real_number(self.constant, "constant")

        def build(agreement: Agreement) -> Node:
            c = finite_vector(by_label(self.c, agreement.columns, "c"), "c", features)
            return SeparableNode(np.zeros(features), c, constant, agreement.intercept)

        return Survey(features), build
