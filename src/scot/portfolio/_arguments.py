"""Check the arguments of a portfolio call, and make its mandate."""

import inspect
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scot._model.norms import Norm, NormConstraint
from scot._model.problem import feature_indices, feature_names, linear_rows
from scot._model.rules import Features, Rule
from scot._objectives.quadratic import Quadratic
from scot._util.checks import finite_array, finite_vector, real_array, real_number, whole_number
from scot._util.errors import InputError
from scot._util.frames import as_pandas, labels_of_columns
from scot._util.labels import by_label
from scot._util.types import Array
from scot.portfolio._mandate import Band, Distance, Gross, Mandate, StatedRule, Turnover

#: An asset with less than this share of the riskiest one's standard deviation is cash.
LEAST_RISK = 1e-12


@dataclass(frozen=True)
class Assets:
    count: int
    labels: tuple[Hashable, ...]

    def each(self, given: Any, name: str, default: float | None = None) -> Array:
        """A number for all, or one for each. A mapping names assets, and may leave out those that have the default."""
        if isinstance(given, Mapping):
            values = np.full(self.count, np.nan if default is None else default)
            values[self._places(given, name, is_whole=default is None)] = finite_array(list(given.values()), name)
            return values
        if isinstance(given, Iterable):
            return finite_vector(by_label(given, self.labels, name), name, self.count)
        return np.full(self.count, finite_array(given, name))

    def sectors(self, given: Any) -> list[Any]:
        if isinstance(given, Mapping):
            sector_of = dict(zip(self._places(given, "sectors", is_whole=False), given.values(), strict=True))
            return [sector_of.get(asset) for asset in range(self.count)]
        given = by_label(as_pandas(given, "sectors"), self.labels, "sectors")
        if isinstance(given, str) or not isinstance(given, Iterable) or len(given := list(given)) != self.count:
            raise InputError(f"sectors must give a label for each of the {self.count} assets")
        return list(given)

    def _places(self, given: Iterable[Any], name: str, *, is_whole: bool) -> list[int]:
        place_of = {label: place for place, label in enumerate(self.labels or range(self.count))}
        for label in given:
            if label not in place_of:
                raise InputError(f"{name} names {label!r}, which is not among the assets")
        for label in place_of if is_whole else ():
            if label not in given:
                raise InputError(f"{name} has no value for the asset {label!r}")
        return [place_of[label] for label in given]


def from_moments(covariance: Any, mean: Any, **limits: Any) -> Mandate:
    try:
        risk = Quadratic(covariance, mean)
        matrix, labels = risk._matrix(), risk._column_labels() or risk._vector_labels()
    except InputError as error:
        raise InputError(f"in the covariance P or the mean q: {error}") from None
    assets = Assets(len(matrix), labels)
    means = None if mean is None else assets.each(mean, "mean")
    max_risk, benchmark = limits.pop("max_risk", None), limits.pop("benchmark", None)
    return replace(
        _mandate(assets, means, **limits),
        covariance=matrix,
        max_risk=None if max_risk is None else real_number(max_risk, "max_risk", 0),
        benchmark=None if benchmark is None else assets.each(benchmark, "benchmark", 0.0),
    )


def with_exact_cash(mandate: Mandate) -> Mandate:
    """The covariance of a constant return is computed as rounding, which would set the scale of a cone or a ratio."""
    assert mandate.covariance is not None
    variances = mandate.covariance.diagonal()
    is_risky = variances > LEAST_RISK**2 * variances.max()
    return mandate if is_risky.all() else replace(mandate, covariance=mandate.covariance * np.outer(is_risky, is_risky))


def from_returns(returns: Any, keywords: dict[str, Any]) -> tuple[Array, Mandate, dict[str, Any]]:
    """The returns as an array, the mandate that some of the keywords state, and the others, which are settings."""
    matrix = finite_array(returns, "returns")
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"returns must have a row for each period and a column for each asset, not {matrix.shape}")
    limits = {name: keywords[name] for name in inspect.signature(_mandate).parameters if name in keywords}
    mandate = _mandate(Assets(matrix.shape[1], labels_of_columns(returns)), matrix.mean(axis=0), **limits)
    return matrix, mandate, {name: value for name, value in keywords.items() if name not in limits}


def _mandate(
    assets: Assets,
    means: Array | None,
    /,
    *,
    k: int | None,
    min_assets: int = 0,
    min_return: float | None = None,
    min_weight: Any = 0.0,
    max_weight: Any = 1.0,
    short: bool = False,
    max_gross: float | None = None,
    previous: Any = None,
    max_turnover: float | None = None,
    costs: Any = None,
    sectors: Any = None,
    sector_limits: Any = None,
    constraints: Any = (),
    rules: Any = (),
) -> Mandate:
    least, most = assets.each(min_weight, "min_weight", 0.0), assets.each(max_weight, "max_weight", 1.0)
    if (least < 0).any() or (most < 0).any() or (least > most).all():
        raise InputError("min_weight and max_weight are sizes: neither may be negative, nor the first the greater")
    if whole_number(min_assets, "min_assets") > 1 and not least.all():
        raise InputError("min_assets needs a min_weight, or a weight as near zero as you like would count as held")
    if k is not None and min_assets > whole_number(k, "k"):
        raise InputError(f"min_assets ({min_assets}) is above k ({k})")
    if means is None and (min_return is not None or costs is not None):
        raise InputError(f"{'costs' if min_return is None else 'min_return'} needs the assets' mean returns")
    if (previous is None) != (max_turnover is None and costs is None):
        raise InputError(
            f"previous and {'max_turnover' if costs is None else 'costs'} go together: give both or neither"
        )
    if costs is not None and ((costs := assets.each(costs, "costs", 0.0)) < 0).any():
        raise InputError("costs must not be negative")
    distances: list[Distance] = []
    if max_gross is not None:
        distances += [Gross(np.zeros(assets.count), real_number(max_gross, "max_gross", 1))] * bool(short)
    if previous is not None:
        turnover = np.inf if max_turnover is None else real_number(max_turnover, "max_turnover", 0)
        distances.append(Turnover(assets.each(previous, "previous", 0.0), turnover))
    bands, norms = _constraints(assets, constraints)
    return Mandate(
        covariance=None,
        mean=means,
        names=feature_names(assets.labels),
        k=k,
        min_assets=min_assets,
        min_weight=least,
        lower=-most if short else np.zeros(assets.count),
        upper=most,
        distances=distances,
        min_return=None if min_return is None else real_number(min_return, "min_return"),
        costs=costs,
        bands=(*_sector_bands(assets, sectors, sector_limits), *bands),
        norms=tuple(norms),
        rules=tuple(_rules(assets, rules)),
    )


def _sector_bands(assets: Assets, sectors: Any, limits: Any) -> Iterator[Band]:
    labels = [] if sectors is None else assets.sectors(sectors)
    if limits is not None and not (labels and hasattr(limits, "items")):
        raise InputError("sector_limits is a mapping such as {'energy': (0.0, 0.3)}, and needs sectors")
    for sector, pair in () if limits is None else limits.items():
        name, members = f"the limits of sector {sector!r}", np.array([label == sector for label in labels], dtype=float)
        if not members.any():
            raise InputError(f"sector_limits names {sector!r}, but no asset is in that sector")
        if np.shape(pair) != (2,):
            raise InputError(f"{name} must be a pair (low, high), not {pair!r}")
        low, high = (
            default if end is None else real_number(end, f"each of {name}", infinite=True)
            for end, default in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if low > high or low == np.inf or high == -np.inf:
            raise InputError(f"{name} leave no weight: they are {low:g} and {high:g}")
        yield Band(members[None], low, high, name)


def _constraints(assets: Assets, given: Any) -> tuple[list[Band], list[tuple[Norm, str]]]:
    bands, norms = [], []
    for number, constraint in enumerate(_listed(given)):
        name = f"constraint {number}"
        if not isinstance(constraint, NormConstraint):
            rows, low, high = linear_rows(constraint, name, assets.count, assets.labels)
            bands.append(Band(real_array(rows, name), low, high, name))
        elif len((norm := Norm.of(constraint, assets.labels, name)).slope) == assets.count:
            norms.append((norm, name))
        else:
            raise InputError(f"F of {name} has shape {norm.factor.shape}, but there are {assets.count} assets")
    return bands, norms


def _rules(assets: Assets, given: Any) -> Iterator[StatedRule]:
    names = feature_names(assets.labels)
    features = Features(
        np.arange(assets.count), assets.labels, lambda listed, what: feature_indices(listed, assets.count, names, what)
    )
    for number, rule in enumerate(_listed(given)):
        if not isinstance(rule, Rule):
            raise InputError("rules must be a list of what scot.rules.requires, count and budget return")
        name = f"rule {number} ({type(rule).__name__.lower()})"
        yield StatedRule(tuple(rule._rows(features, name)), name)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | Iterator) else [] if given is None else [given]
