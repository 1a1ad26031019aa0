"""Repeat the whole selection on samples of the rows, drawn with replacement."""

import math
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from scot._fit.crew import Crew
from scot._fit.fitting import Fitting, Selection
from scot._fit.folds import as_validated, folds_of, validate
from scot._fit.scoring import performance
from scot._fit.table import coefficients, table_of
from scot._fit.validation import NO_MODEL, Budget
from scot._io.matrix.shards import Shard
from scot._model.result import Result, Status
from scot._model.result_display import plain
from scot._primal.face import RANK_TOLERANCE
from scot._util.aliases import Aliases
from scot._util.errors import InputError, Stopped, warn
from scot._util.types import Array, Indices

_TERMS_SHOWN = 30


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bootstrap:
    """What `Model.bootstrap` returns.

    Attributes
    ----------
    inclusion : Series
        For each term, the share of the samples that chose it, from the largest.
    table : DataFrame
        As `Model.table`, for every term that the model or any sample chose, and with its `inclusion`. `coefficient` is
        the model's. `error`, `low` and `high` are the standard deviation and percentiles over the samples, in which a
        term that was not chosen has a coefficient of zero.
    models : DataFrame
        Each choice of `terms` that came up, with its `share`, from the commonest.
    measure : str
        "R-squared", "AUC", "concordance", "mean deviance" or "mean loss".
    apparent : float
        The model's measure on the rows that it was fitted to.
    optimism : float
        How much better, on average, a sample's model looks on that sample than on all the rows.
    corrected : float
        `apparent`, made worse by `optimism`: an estimate of the measure on new rows.
    terms : list of str
        The model's own.
    count : int
        The samples that these figures are from. `failed` more had no best model, and `unproved` of these have no proof.
    is_complete : bool
        False if a time limit or a signal left some samples undrawn.
    """

    inclusion: Any
    table: Any
    models: Any
    measure: str
    apparent: float
    optimism: float
    corrected: float
    terms: list[str]
    count: int
    failed: int
    unproved: int
    is_complete: bool

    def __repr__(self) -> str:
        own = sum(share for terms, share in self.models.itertuples(index=False) if set(terms) == set(self.terms))
        shown = self.inclusion[self.inclusion > 0]
        width = max((len(plain(term)) for term in shown.index[:_TERMS_SHOWN]), default=0)
        lines = [
            f"{self.count:,} bootstrap samples chose {len(self.models):,} different models, and this one in {own:.0%}",
            "",
            *(
                f"  {plain(term):<{width}}  {share:>4.0%}{' *' * (term in self.terms)}"
                for term, share in shown.iloc[:_TERMS_SHOWN].items()
            ),
            *([f"  ({len(shown) - _TERMS_SHOWN:,} more)"] if len(shown) > _TERMS_SHOWN else []),
            "",
            "  These are the shares that chose each term; * marks the model's own.",
            f"  Its {self.measure} is {self.apparent:.4g}, or {self.corrected:.4g} once corrected for optimism.",
        ]
        return "\n".join(lines)


class _Draw(NamedTuple):
    """What one sample chose."""

    terms: tuple[str, ...]
    variables: Indices
    #: As `table.coefficients` gives them. NaN where the sample does not determine one.
    estimates: Array
    optimism: float
    is_proved: bool


def bootstrap(
    pooled: Fitting,
    used: Selection,
    result: Result,
    crew: Crew,
    count: int,
    seed: int,
    level: float,
    seconds: float | None,
) -> Bootstrap:
    """Call on every rank. `pooled` has all the rows. `result` is the solver's, for the `used` selection."""
    [shard], pooled = pooled.dataset.shards, replace(pooled, settings=crew.settings(pooled.settings))
    folds = None if pooled.selection.cv is None else folds_of(pooled)
    draw = partial(_draw, pooled, folds, seed)
    outcomes = list(crew.map(draw, count, "bootstrap", seconds, is_portable=True).values())
    draws = [each for each in outcomes if isinstance(each, _Draw)]
    failures = [each for each in outcomes if isinstance(each, str)]
    if not outcomes:
        raise Stopped
    if not draws:
        raise InputError(f"no bootstrap sample has a best model: {failures[0]}")
    summed = _summed(pooled, _drawn(replace(pooled, selection=used), shard, shard, result), draws, result, level)
    if failures:
        warn(f"{len(failures):,} of {len(outcomes):,} bootstrap samples are left out: {failures[0]}")
    if summed.unproved:
        warn(f"the models of {summed.unproved:,} of {len(draws):,} bootstrap samples are not proved to be the best")
    if len(outcomes) < count:
        warn(f"the bootstrap stopped after {len(outcomes):,} of {count:,} samples")
    return replace(summed, failed=len(failures), is_complete=len(outcomes) == count)


def _draw(pooled: Fitting, folds: Indices | None, seed: int, number: int) -> _Draw | str:
    """Or why the sample has no best model. It depends on its number alone, so threads and ranks change nothing."""
    [whole] = pooled.dataset.shards
    rows = np.sort(np.random.default_rng([seed, number]).integers(len(whole.y), size=len(whole.y)))
    try:
        return _select_again(pooled, whole, rows, folds)
    except InputError as error:
        return str(error)


def _select_again(pooled: Fitting, whole: Shard, rows: Indices, folds: Indices | None) -> _Draw | str:
    fitting = pooled.on(sample := whole.take(rows))
    if folds is not None:
        # The copies of a row stay in one fold, or each would be scored by a model that has seen it.
        budget = Budget(pooled.settings.get("time_limit"))
        fitting = as_validated(fitting, validate(fitting, folds[rows], budget), budget.left())
    result = fitting.solve()
    if result.status == Status.INTERRUPTED:
        raise Stopped
    if result.status in NO_MODEL or result.objective == math.inf:
        return result.message
    if np.size(result.intercept) != len(pooled.dataset.encoding.column_names or ("",)):
        return "the sample lacks a class"
    return _drawn(fitting, whole, sample, result)


def _drawn(fitting: Fitting, whole: Shard, sample: Shard, result: Result) -> _Draw:
    dataset = fitting.dataset
    variables, x = _determined(fitting, whole, sample, result)
    on_sample, on_all = (performance(dataset, rows, result) for rows in (sample, whole))
    terms = tuple(dict.fromkeys(dataset.encoding.groups[place] for place in variables))
    optimism = on_sample.sign * (on_sample.value - on_all.value)
    return _Draw(
        terms, variables, coefficients(dataset, variables, x[:-1], x[-1]), optimism, result.status == Status.OPTIMAL
    )


def _determined(fitting: Fitting, whole: Shard, sample: Shard, result: Result) -> tuple[Indices, Array]:
    """The variables of the chosen terms, and their coefficients with the intercept last.

    Columns that are aliased in all the rows give way as in the model's table. Those that only the sample leaves
    undetermined, as when it lacks a level, are NaN.
    """
    variables, has_constant = fitting.variables_of(result), fitting.dataset.has_intercept or "event" in whole.companions
    x = np.concatenate([result.x[variables], [result.intercept]])

    def aliases_in(shard: Shard) -> Aliases:
        block = shard.X[:, variables]
        constant = np.full(len(shard.y), float(has_constant))
        return Aliases(
            np.column_stack([block.toarray() if sparse.issparse(block) else block, constant]), RANK_TOLERANCE
        )

    chosen = fitting.selection
    if (
        chosen.ridge
        or chosen.bounds
        or chosen.min_abs
        or not (in_sample := aliases_in(sample)).undetermined()[:-1].any()
    ):
        return variables, x
    in_all = aliases_in(whole)
    needless, dropped = in_all.giving_way(fitting.group_numbers[variables], may_leave=not fitting.problem.rules)
    x += in_all.step_to_zero(x, dropped)
    x[dropped] = x[in_sample.undetermined(dropped)] = np.nan
    return np.delete(variables, needless), np.delete(x, needless, axis=0)


def _summed(pooled: Fitting, own: _Draw, draws: list[_Draw], result: Result, level: float) -> Bootstrap:
    dataset = pooled.dataset
    variables = np.unique(np.concatenate([draw.variables for draw in (own, *draws)]))
    estimates = np.zeros((len(draws) + 1, len(variables) + dataset.has_intercept, own.estimates.shape[1]))
    for spread, draw in zip(estimates, (own, *draws), strict=True):
        spread[np.append(np.searchsorted(variables, draw.variables), -1)[: len(draw.estimates)]] = draw.estimates
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        # Of 199 samples, these are the 5th from each end for a level of 0.95.
        low, high = (
            np.nanquantile(estimates[1:], (1 + side) / 2, axis=0, method="weibull") for side in (-level, level)
        )
        errors = np.nanstd(estimates[1:], axis=0, ddof=1)
        optimism = float(np.nanmean([draw.optimism for draw in draws]))
    table = table_of(
        dataset, variables, {"coefficient": estimates[0], "error": errors, "low": low, "high": high}, level
    )
    shares = dict.fromkeys(dataset.encoding.groups, 0) | Counter(term for draw in draws for term in draw.terms)
    inclusion = (pd.Series(shares, name="inclusion").rename_axis("term") / len(draws)).sort_values(
        ascending=False, kind="stable"
    )
    table["inclusion"] = inclusion.reindex(table["term"], fill_value=1.0).to_numpy()
    models = [(terms, times / len(draws)) for terms, times in Counter(draw.terms for draw in draws).most_common()]
    apparent = performance(dataset, dataset.shards[0], result)
    return Bootstrap(
        inclusion=inclusion,
        table=table,
        models=pd.DataFrame(models, columns=["terms", "share"]),
        measure=apparent.measure,
        apparent=apparent.value,
        optimism=optimism,
        corrected=apparent.value - apparent.sign * optimism,
        terms=list(own.terms),
        count=len(draws),
        failed=0,
        unproved=sum(not draw.is_proved for draw in draws),
        is_complete=True,
    )
