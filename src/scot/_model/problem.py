"""The problem as the user states it."""

import numbers
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from typing import Any, cast

import numpy as np

from scot._model.norms import Norm, NormConstraint
from scot._model.rules import Features, Rule, rule_rows
from scot._model.structure import UNCOUNTED, Structure
from scot._objectives.term import Term
from scot._util.checks import check_early, finite_array, finite_sparse, real_array, real_number, whole_number
from scot._util.errors import InputError
from scot._util.frames import as_pandas, is_pandas
from scot._util.labels import by_label
from scot._util.types import Array, Indices

_VAST = 1e150
#: Dense constraints with more entries than this are held sparse, if no more than this share of them is not zero.
_MANY_ENTRIES, _SPARSE_SHARE = 100_000, 0.1


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the sum of the terms plus `sum(ridge * x**2) / 2`, with at most `k` non-zeros in `x`.

    Parameters
    ----------
    objective : term, or list of terms
        The nodes that this process holds.
    k : int, optional
        The most features, or groups, that may be non-zero. By default there is no limit.
    ridge : float, or one for each feature
        Counts once, however the rows are split.
    intercept : bool
        Add a constant to every row's prediction. It is not penalised and not counted.
    constraints : scipy.optimize.LinearConstraint or scot.NormConstraint, or several
    bounds : scipy.optimize.Bounds, optional
    groups : sequence of labels, optional
        A label for each feature. `k` then counts groups.
    include : sequence of int or str
        Features that are always allowed and not counted, by index or by column name.
    l0 : float, or one for each feature
        Added to the objective for each chosen feature. With `groups`, a number is the price of each group, and
        otherwise a group pays the sum of its features' prices. Included features are free.
    min_abs : float, or one for each feature
        The least size of a chosen feature, and so of each feature in a chosen group. Included features have none.
    rules : sequence of rules
        From `scot.rules`.

    Notes
    -----
    A pandas series with the columns' labels is matched to them by label. SciPy's `Bounds` and `LinearConstraint`
    discard labels, so give them values in the columns' order.
    """

    objective: Term | Sequence[Term]
    k: int | None = None
    ridge: float | Sequence[float] | Array = 0.0
    intercept: bool = False
    constraints: Any = ()
    bounds: Any = None
    groups: Sequence[Hashable] | np.typing.NDArray[Any] | None = None
    include: Sequence[int | str] | Indices = ()
    l0: float | Sequence[float] | Array = 0.0
    min_abs: float | Sequence[float] | Array = 0.0
    rules: Rule | Sequence[Rule] = ()

    def __post_init__(self) -> None:
        for name in ("objective", "ridge", "constraints", "groups", "include", "l0", "min_abs", "rules"):
            # Each is read again at every solve, and an iterator would be empty the second time.
            if isinstance(given := getattr(self, name), Iterator):
                object.__setattr__(self, name, tuple(given))
        check_early(self._check)

    def _check(self) -> None:
        terms = terms_of(self)
        structure_of(self, feature_count(terms), column_labels(terms) or vector_labels(terms))


def terms_of(problem: Problem) -> list[Term]:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a scot.Problem, not {type(problem).__name__}")
    terms = list(problem.objective) if isinstance(problem.objective, list | tuple) else [problem.objective]
    checked = [term for term in terms if isinstance(term, Term)]
    if len(checked) < len(terms):
        stray = next(term for term in terms if not isinstance(term, Term))
        raise InputError(
            f"objective must be a term such as scot.LeastSquares, or a list of them, not {type(stray).__name__}"
        )
    return checked


def feature_count(terms: Sequence[Term]) -> int:
    counts = [term._feature_count() for term in terms]
    if not counts:
        raise InputError("the objective has no terms")
    if len(set(counts)) > 1:
        raise InputError(f"every term must have the same number of features, but they have {counts}")
    return counts[0]


def column_labels(terms: Sequence[Term]) -> tuple[Hashable, ...]:
    first, *others = [labels for term in terms if (labels := term._column_labels())] or [()]
    if any(labels != first for labels in others):
        raise InputError("the terms' columns differ in their names or their order")
    return first


def vector_labels(terms: Sequence[Term]) -> tuple[Hashable, ...]:
    return next(filter(None, (term._vector_labels() for term in terms)), ())


def feature_names(labels: tuple[Hashable, ...]) -> tuple[str, ...] | None:
    """Labels are names only if all of them are strings."""
    are_text = labels and all(issubclass(kind, str) for kind in set(map(type, labels)))
    return cast(tuple[str, ...], labels) if are_text else None


def structure_of(
    problem: Problem, features: int, labels: tuple[Hashable, ...] = (), big_m: float | None = None
) -> Structure:
    if not (isinstance(problem.intercept, int | np.bool_) and problem.intercept in (0, 1)):
        raise InputError(f"intercept must be True or False, not {problem.intercept!r}")
    lower, upper = _bounds(problem.bounds, features, labels)
    if big_m is not None:
        lower, upper = np.maximum(lower, -big_m), np.minimum(upper, big_m)
        if np.any(lower > upper):
            raise InputError(f"the bounds of {_first(lower > upper, labels)} lie beyond big_m = {big_m:g}")
    rows, row_lower, row_upper, norms = _constraints(problem.constraints, features, labels)
    included = feature_indices(problem.include, features, feature_names(labels), "include")
    ridge, groups = by_label(problem.ridge, labels, "ridge"), by_label(problem.groups, labels, "groups")

    def padded(values: Any, for_intercept: float | np.intp) -> Any:
        whole = np.full((*getattr(values, "shape", ())[:-1], features + problem.intercept), for_intercept)
        whole[..., :features] = values
        return whole

    group_of = _groups(groups, features, included)
    least = _each_feature(by_label(problem.min_abs, labels, "min_abs"), "min_abs", features, labels)
    structure = Structure(
        features=features,
        k=int(group_of.max()) + 1 if problem.k is None else whole_number(problem.k, "k"),
        ridge=padded(_each_feature(ridge, "ridge", features, labels), 0.0),
        lower=padded(lower, -np.inf),
        upper=padded(upper, np.inf),
        matrix=_with_zero_column(rows) if problem.intercept else rows,
        row_lower=row_lower,
        row_upper=row_upper,
        group_of=padded(group_of, np.intp(UNCOUNTED)),
        l0=_prices(_each_feature(by_label(problem.l0, labels, "l0"), "l0", features, labels), group_of),
        min_abs=padded(least * (group_of != UNCOUNTED), 0.0) if np.count_nonzero(least) else None,
        norms=tuple(norm.padded(features + problem.intercept) for norm in norms),
    )
    known = Features(group_of, labels, _finder(features, feature_names(labels)))
    return replace(structure, rules=rules) if (rules := rule_rows(problem.rules, structure, known)) else structure


def feature_indices(given: Any, features: int, names: Sequence[str] | None, what: str) -> Indices:
    """In increasing order, each once."""
    return _finder(features, names)(given, what)


def _finder(features: int, names: Sequence[str] | None) -> Callable[[Any, str], Indices]:
    @cache
    def places() -> dict[str, int]:
        # Reversed, so that a name that two columns share stands for the first.
        return dict(zip(reversed(names), range(features - 1, -1, -1), strict=True)) if names else {}

    def index_of(item: Any, what: str) -> int:
        if isinstance(item, str) and item in places():
            return places()[item]
        if isinstance(item, int | np.integer) and not isinstance(item, bool) and 0 <= item < features:
            return int(item)
        raise InputError(f"{what} names {item!r}, which is no column name and no index from 0 to {features - 1}")

    def find(given: Any, what: str) -> Indices:
        if isinstance(given, str | numbers.Integral):
            given = [given]
        if not isinstance(given, Iterable):
            raise InputError(f"{what} must list features by index or name, not {given!r}")
        return np.array(sorted({index_of(item, what) for item in as_pandas(given, what)}), dtype=np.intp)

    return find


def _first(is_at_fault: np.typing.NDArray[np.bool_], labels: Sequence[Hashable]) -> str:
    feature = int(np.argmax(is_at_fault))
    return f"feature {labels[feature] if labels else feature!r}"


def _each_feature(given: Any, name: str, features: int, labels: Sequence[Hashable]) -> float | Array:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return real_number(given, name, 0)
    each = finite_array(given, name)
    if each.shape not in ((), (features,)):
        raise InputError(f"{name} must be a number, or one for each of the {features} features, not shape {each.shape}")
    if (each < 0).any():
        raise InputError(f"{name} must not be negative, but {_first(each < 0, labels)} has {each[each < 0][0]:g}")
    return each


def _prices(each: float | Array, group_of: Indices) -> Array | None:
    """For each group, or None if all are free."""
    prices = np.bincount(group_of + 1, each)[1:] if np.ndim(each) else np.full(int(group_of.max()) + 1, each)
    return np.asarray(prices, dtype=np.float64) if prices.any() else None


def _interval(lower: Any, upper: Any, length: int, name: str) -> tuple[Array, Array]:
    """Each has `length` entries."""
    low, high = np.empty(length), np.empty(length)
    for limits, given in ((low, real_array(lower, name)), (high, real_array(upper, name))):
        if given.shape not in ((), (1,), (length,)):
            raise InputError(f"the limits of {name} must have 1 or {length} entries, not shape {given.shape}")
        limits[:] = given
    if not ((low < np.inf) & (high > -np.inf)).all():
        if np.isnan(low).any() or np.isnan(high).any():
            raise InputError(f"the limits of {name} hold NaN")
        raise InputError(f"{name} has a lower limit of +inf or an upper limit of -inf")
    # The largest floats stand for infinity, and would overflow in the solver.
    low[low < -_VAST], high[high > _VAST] = -np.inf, np.inf
    return low, high


def _bounds(bounds: Any, features: int, labels: Sequence[Hashable]) -> tuple[Any, Any]:
    """Each is one number, or one for each feature."""
    if bounds is None:
        return -np.inf, np.inf
    if not (hasattr(bounds, "lb") and hasattr(bounds, "ub")) or hasattr(bounds, "A"):
        raise InputError(f"bounds must be a scipy.optimize.Bounds, not {type(bounds).__name__}")
    low, high = (by_label(limit, labels, "bounds") for limit in (bounds.lb, bounds.ub))
    lower, upper = _interval(low, high, features, "bounds")
    if (lower > upper).any():
        raise InputError(f"the lower bound of {_first(lower > upper, labels)} is above its upper bound")
    return lower, upper


def _constraints(constraints: Any, features: int, labels: Sequence[Hashable]) -> tuple[Any, Array, Array, list[Norm]]:
    """The rows, their lower and upper limits, and the norm constraints that are not linear."""
    listed = constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    blocks, norms = [(np.empty((0, features)), np.empty(0), np.empty(0))], []
    for number, constraint in enumerate(listed):
        name = f"constraint {number}"
        if not isinstance(constraint, NormConstraint):
            blocks.append(linear_rows(constraint, name, features, labels))
        elif len((norm := Norm.of(constraint, labels, name)).slope) != features:
            raise InputError(f"F of {name} has shape {norm.factor.shape}, but there are {features} features")
        elif (block := norm.as_rows()) is not None:
            blocks.append(block)
        else:
            norms.append(norm)
    rows, lower, upper = zip(*blocks, strict=True)
    return _stacked(rows), np.concatenate(lower), np.concatenate(upper), norms


def _stacked(blocks: Sequence[Any]) -> Any:
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.ascontiguousarray(np.concatenate(blocks))
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def _with_zero_column(rows: Any) -> Any:
    if isinstance(rows, np.ndarray):
        return np.pad(rows, ((0, 0), (0, 1)))
    return type(rows)((rows.data, rows.indices, rows.indptr), (rows.shape[0], rows.shape[1] + 1))


def linear_rows(constraint: Any, name: str, features: int, labels: Sequence[Hashable]) -> tuple[Any, Array, Array]:
    if not all(hasattr(constraint, part) for part in ("A", "lb", "ub")):
        raise InputError(
            f"{name} must be a scipy.optimize.LinearConstraint or a scot.NormConstraint, "
            f"not {type(constraint).__name__}"
        )
    if hasattr(constraint.A, "tocsr"):
        matrix = finite_sparse(constraint.A, name)
    else:
        matrix = np.atleast_2d(finite_array(by_label(constraint.A, labels, name, axis=-1), name))
    if matrix.ndim != 2 or matrix.shape[1] != features:
        raise InputError(f"{name} has shape {matrix.shape}, but there are {features} features")
    if isinstance(matrix, np.ndarray) and matrix.size > _MANY_ENTRIES:
        matrix = _sparse_if_mostly_zero(matrix)
    lower, upper = _interval(constraint.lb, constraint.ub, matrix.shape[0], name)
    if (lower > upper).any():
        raise InputError(f"row {np.argmax(lower > upper)} of {name} has a lower limit above its upper limit")
    binding = np.isfinite(lower) | np.isfinite(upper)
    return matrix if binding.all() else matrix[binding], lower[binding], upper[binding]


def _sparse_if_mostly_zero(matrix: Array) -> Any:
    from scipy import sparse

    if np.count_nonzero(is_stored := matrix != 0) > _SPARSE_SHARE * matrix.size:
        return matrix
    places = np.divmod(np.flatnonzero(is_stored), matrix.shape[1])
    return sparse.csr_array((matrix[places], places), matrix.shape)


def _groups(groups: Any, features: int, included: Indices) -> Indices:
    """Each feature's group. Groups are numbered in the order in which they first appear."""
    is_counted = np.ones(features, dtype=bool)
    is_counted[included] = False
    group_of = np.full(features, UNCOUNTED, dtype=np.intp)
    if groups is None:
        group_of[is_counted] = np.arange(features - len(included))
        return group_of
    if isinstance(groups, Mapping | Set):
        raise InputError(f"groups must list a label for each feature, in their order, not a {type(groups).__name__}")
    if is_pandas(groups := as_pandas(groups, "groups")):
        if groups.shape[1:] not in ((), (1,)):
            raise InputError(f"groups must be one column of labels, not a frame of shape {groups.shape}")
        groups = groups.to_numpy(object, na_value=np.nan).ravel()
    try:
        is_plain = isinstance(groups, np.ndarray) and groups.ndim == 1 and groups.dtype.kind in "biufUS"
        labels = groups if is_plain else np.fromiter(groups, dtype=object)
        if len(labels) != features:
            raise InputError(f"groups has {len(labels)} labels, but there are {features} features")
        labels = labels[is_counted]
        group_of[is_counted] = _numbered_by_sorting(labels) if is_plain else _numbered_by_hashing(labels.tolist())
        if (labels != labels).any():
            raise InputError("groups holds NaN")
    except TypeError:
        raise InputError("groups must give one label, such as a number or a string, for each feature") from None
    return group_of


def _numbered_by_sorting(labels: np.typing.NDArray[Any]) -> Indices:
    _, first, ranks = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[ranks]


def _numbered_by_hashing(labels: list[Hashable]) -> Indices:
    number_of = dict(zip(dict.fromkeys(labels), count()))
    return np.fromiter(map(number_of.__getitem__, labels), dtype=np.intp, count=len(labels))
