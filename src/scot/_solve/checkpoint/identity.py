"""What tells one problem from another, however its rows are split among nodes and ranks."""

import hashlib
import heapq
import json
from collections.abc import Iterable
from dataclasses import dataclass, fields, is_dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from scot._model.rule_rows import RuleRows
from scot._objectives.term import Agreement
from scot._oracle.cluster import Site
from scot._oracle.vectors import VectorOracle
from scot._primal.primal import Fit
from scot._solve.session import Session
from scot._util.types import Array

#: Sums over the same rows in another order agree to this share.
_ROUNDING = 1e-10
#: A fit's terms may cancel, so its value agrees less well. So many of the best are checked.
_ROUNDING_AT_A_FIT, _FITS_CHECKED = 1e-7, 5
#: The near points are smaller than the others by two to this power.
_NEARER = 10
#: Fields of the structure and of the request, as the user knows them.
_NAMES = {
    "features": "the number of features",
    "lower": "bounds",
    "upper": "bounds",
    "rows": "constraints",
    "row_lower": "constraints",
    "row_upper": "constraints",
    "group_of": "groups, include or intercept",
    "ks": "k",
    "count": "the number of supports",
}


def digests_of(session: Session) -> dict[str, str]:
    """Of all that was asked for but the terms. Empty fields are left out, so that adding one spoils no old file."""
    structure, request = session.site.structure, dict(session.request)
    request["ks"] = sorted(set(request.get("ks", [structure.k])))
    request |= {"within": [request["within"]]} if "within" in request else {}  # Zero is not the same as none.
    described = {field.name: getattr(structure, field.name) for field in fields(structure) if field.name != "k"}
    described = {"rows" if name == "matrix" else name: value for name, value in described.items()}
    plain = {name: _plain(value) for name, value in (request | described).items()}
    return {name: _digest(value) for name, value in plain.items() if value}


def digest_of(value: Any) -> str:
    """Of numbers, text and arrays, which may lie in lists and dataclasses."""
    return _digest(_plain(value))


def _digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain).encode()).hexdigest()[:16]


def first_difference(ours: dict[str, str], theirs: dict[str, str]) -> str | None:
    return next((_NAMES.get(name, name) for name in ours | theirs if ours.get(name) != theirs.get(name)), None)


def _plain(value: Any) -> Any:
    """Something for JSON, which is false if the value is empty or zero."""
    if is_dataclass(value):
        return {field.name: part for field in fields(value) if (part := _plain(getattr(value, field.name)))}
    if isinstance(value, RuleRows):
        return [[_plain(np.asarray(part)) for part in row[:3]] for row in value.stated]
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, np.ndarray):
        numbers = np.add(value, 0.0, order="C").astype("<f8")  # Adding turns -0.0 into 0.0.
        return (value.any() and hashlib.sha256(numbers.data).hexdigest()) or None
    if hasattr(value, "toarray"):
        checksum = hashlib.sha256()  # As of the dense array, a row at a time.
        for start, stop in pairwise(value.indptr):
            checksum.update(
                np.bincount(value.indices[start:stop], value.data[start:stop], value.shape[1]).astype("<f8")
            )
        return checksum.hexdigest() if value.nnz else None
    return value.item() if isinstance(value, np.generic) else value


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """The objective at zero and at two opposite points in which every variable counts.

    Points are in the variables of the solve that took it, whose shifts depend on how its rows were split.
    """

    shift: Array
    #: One for each response, if there are several.
    target_shift: float | Array
    #: The points' entries are of the size of two to these powers.
    exponents: Array
    values: Array
    #: One row's exponential can swamp all three. So these are the terms' checksum, and the objective much nearer to
    #: zero, which also serves for terms with no rows. Older files have neither.
    rows_digest: str | None = None
    near_values: Array | None = None

    @classmethod
    def of(cls, oracle: VectorOracle, agreement: Agreement) -> Self:
        size = np.sqrt((abs(oracle.value_at_zero) or 1.0) / oracle.structure.size) / 4
        exponents = np.clip(np.nan_to_num(np.round(np.log2(size / oracle.scale))), -500, 500)
        values = np.array([oracle.value(x) for x in _probes(oracle, exponents)])
        near_values = np.array([oracle.value(x) for x in _probes(oracle, exponents - _NEARER)])
        return cls(agreement.shift, agreement.target_shift, exponents, values, _rows_digest(oracle), near_values)

    def fits(self, oracle: VectorOracle, agreement: Agreement, saved_fits: Iterable[Fit]) -> bool:
        def agree(points: list[Array], saved: Array, share: float) -> bool:
            values = [oracle.value(self.to_solver(x, agreement)) for x in points]
            size = np.abs(self.values[np.isfinite(self.values)]).min(initial=np.finfo(float).max)
            return bool(np.allclose(values, saved, share, _ROUNDING * size, equal_nan=True))

        if not agree(_probes(oracle, self.exponents), self.values, _ROUNDING):
            return False
        if self.near_values is None:
            best = heapq.nsmallest(
                _FITS_CHECKED, (fit for fit in saved_fits if fit.value < np.inf), lambda fit: fit.value
            )
            return agree([fit.x for fit in best], np.array([fit.value for fit in best]), _ROUNDING_AT_A_FIT)
        near = _probes(oracle, self.exponents - _NEARER)
        return agree(near, self.near_values, _ROUNDING) and self.rows_digest == _rows_digest(oracle)

    def to_solver(self, x: Array, agreement: Agreement) -> Array:
        return self._moved(x, agreement, 1)

    def from_solver(self, x: Array, agreement: Agreement) -> Array:
        return self._moved(x, agreement, -1)

    def _moved(self, x: Array, agreement: Agreement, sign: int) -> Array:
        if not agreement.intercept:
            return x
        slopes, intercepts = x[: -agreement.width].reshape(-1, agreement.width), x[-agreement.width :]
        change = self.target_shift - agreement.target_shift + (agreement.shift - self.shift) @ slopes
        return np.append(slopes, intercepts + sign * change)


def _rows_digest(oracle: VectorOracle) -> str:
    return f"{sum(oracle.cluster.gather(_digest_of_terms)) % 2**64:016x}"


def _digest_of_terms(site: Site) -> int:
    return sum(term._digest(site.should_stop) for term in site.memory["terms"][0])


def _probes(oracle: VectorOracle, exponents: Array) -> list[Array]:
    """No two entries are alike, so that columns cannot change places unnoticed."""
    spread = np.arange(1, len(exponents) + 1) * 0.6180339887498949 % 1
    x = np.ldexp(spread + np.where(spread < 0.5, -1.0, 0.0), exponents.astype(int))
    points, structure = [0 * x, x, -x], oracle.structure
    # A user's function need not be defined beyond the bounds.
    return points if oracle.has_minorants else [point.clip(structure.lower, structure.upper) for point in points]
