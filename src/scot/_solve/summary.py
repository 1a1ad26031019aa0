"""The statistics of a result, from a few passes over its own columns."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from scot._model.problem import Problem, terms_of
from scot._model.result import Result
from scot._model.structure import UNCOUNTED
from scot._model.summary import Summary
from scot._network.network import Network
from scot._objectives.likelihood import Likelihood, joined, likelihood_of, no_likelihood
from scot._oracle import tasks
from scot._oracle.cluster import Cluster, Site, lead
from scot._oracle.oracle import Oracle, matrix_oracle
from scot._primal.face import RANK_TOLERANCE
from scot._solve.session import Session, open_session
from scot._util.aliases import UNDETERMINED, Aliases, UnitColumns
from scot._util.errors import InputError
from scot._util.labels import places_of
from scot._util.types import Array, Indices

_MOST_STEPS = 200
#: A fit puts a row inside Huber's delta for each parameter, whatever the noise. Errors need so many times as many.
_ROWS_INSIDE = 4
#: With a smaller share of the residuals inside, delta is probably not in the units of y.
_FEW_INSIDE = 0.25


def summary(problem: Any, result: Result | None = None, *, comm: Any = None) -> Summary:
    """The statistics of a model, as if its features had been chosen in advance.

    The likelihood leaves the ridge out. As in R, parameters are counted by the rank of their columns, and the variance
    of least squares is one more, which statsmodels' `aic` and `bic` leave out.

    Parameters
    ----------
    problem : Problem, fitted estimator, or model from `scot.fit`
        A problem's terms must all have the same loss over rows.
    result : Result
        The problem's. An estimator or a model has its own.
    comm : mpi4py communicator, optional
        Every rank calls this with its own terms, and gets the same summary.

    Returns
    -------
    Summary
        Standard errors, R² or deviance, AUC or concordance, AIC, AICc and BIC. Its `table` has intervals and ratios.
    """
    if not hasattr(problem, "_summarised"):
        return summaries(problem, [cast(Result, result)], comm)[0]
    if result is not None:
        raise InputError("a fitted estimator or model has its own result, so pass it to summary alone")
    return cast(Summary, problem._summarised())


def summaries(
    problem: Problem,
    results: Sequence[Result],
    comm: Any = None,
    *,
    drops_aliases: bool = False,
    pools_rows: bool = False,
) -> list[Summary]:
    """With `drops_aliases`, each is of a result with the same fit, in which later columns give way to earlier ones."""
    from scot._solve.row_statistics import ScoredRows, overdispersion

    def with_rows(described: Summary) -> Summary:
        rows = ScoredRows(terms_of(problem), cast(Result, described.result), session.agreement, network)
        has_auc = likelihood.family == "binomial" and (pools_rows or network.size == 1)
        dispersion = rows.dispersion(likelihood.family, freedom := described.rows - described.parameters)
        doubt = likelihood.doubt or overdispersion(dispersion, freedom)
        return replace(
            described,
            auc=rows.area_under_curve() if has_auc else None,
            concordance=rows.concordance() if likelihood.family == "Cox" else None,
            dispersion=dispersion,
            doubts=(*described.doubts, doubt) if doubt else described.doubts,
        )

    def summarise(cluster: Cluster) -> list[Summary]:
        oracle = without_ridge(cluster)
        return [_summarise(session, oracle, likelihood, result, drops_aliases) for result in results]

    with open_session(problem, {"comm": comm}) as session:
        likelihood = whole_likelihood(problem, network := session.site.network, needs_criteria=False)
        return list(map(with_rows, lead(session.site, summarise)))


def whole_likelihood(problem: Problem, network: Network, *, needs_criteria: bool = True) -> Likelihood:
    """Call on every rank."""
    parts = network.all_gather(lambda: [likelihood_of(term) for term in terms_of(problem)])
    likelihood = joined([part for rank in parts for part in rank])
    if needs_criteria and not likelihood.has_criteria:
        raise no_likelihood(likelihood.family)
    return likelihood


def without_ridge(cluster: Cluster) -> Oracle:
    structure = replace(cluster.site.structure, ridge=np.zeros(cluster.site.structure.size))
    return matrix_oracle(Cluster(replace(cluster.site, structure=structure)))


def _summarise(
    session: Session, oracle: Oracle, likelihood: Likelihood, result: Result, drops_aliases: bool
) -> Summary:
    structure, width = session.site.structure, session.agreement.width
    result = _in_order(session, result)
    session.from_user(result, "the result")
    result, aliased, rank = _by_rank(session, oracle, result, drops_aliases)
    x, intercepts = session.from_user(result, "the result"), np.arange(structure.features, structure.size)
    columns, parameters = np.append(result.support[:, None] * width + np.arange(width), intercepts), rank * width
    loss = oracle.expand(columns, x[columns], 0).value
    losses = np.array([loss, _null_loss(oracle, intercepts, x[intercepts])])
    is_logarithmic = likelihood.has_criteria and not likelihood.has_variance
    deviance, null = (np.maximum(losses - oracle.least_value, 0.0) * (1 + is_logarithmic)).tolist()
    factor, doubts = _unit_covariance_factor(session, oracle, columns, x[columns]), tuple[str, ...]()
    if likelihood.has_variance:
        squares = loss if width == 1 else oracle.cluster.sum(width, _residual_sums, columns, x[columns])
        variances = squares * width / (likelihood.rows - parameters) if likelihood.rows > parameters else np.nan
        factor *= np.resize(np.sqrt(2 * variances), len(factor))[:, None]
    elif not is_logarithmic:
        variance, doubts = _huber_variance(oracle, likelihood.rows, parameters, columns, x[columns])
        factor *= np.sqrt(2 * variance)
    errors = np.linalg.norm(factor, axis=1).reshape(-1, *result.x.shape[1:])
    aic, bic = likelihood.criteria(loss, parameters)
    ignored = (
        ["the selection"] + ["the ridge"] * bool(structure.ridge.any()) + ["the limits"] * structure.is_constrained
    )
    return Summary(
        result=result,
        standard_errors=errors[: len(result.support)],
        intercept_error=errors[-1] if structure.has_intercept else 0.0 * np.abs(result.intercept),
        covariance=factor @ factor.T,
        aliased=tuple(aliased.tolist()),
        parameters=parameters,
        freedom=(likelihood.rows - parameters) / width if likelihood.has_variance else math.inf,
        ratio=likelihood.ratio,
        rows=likelihood.rows,
        unit=likelihood.unit,
        deviance=deviance,
        null_deviance=null,
        r_squared=(1 - deviance / null if null else np.nan) if likelihood.has_variance else None,
        log_likelihood=-likelihood.misfit(loss) / 2,
        aic=aic,
        aicc=likelihood.aicc(loss, parameters),
        bic=bic,
        caveat=f"The standard errors ignore {' and '.join(ignored)}, so tests on them overstate the evidence.",
        doubts=doubts,
    )


def _by_rank(session: Session, oracle: Oracle, result: Result, drops_aliases: bool) -> tuple[Result, Indices, int]:
    """The result, its aliased features, and the rank of its groups' columns with those that are always there."""
    structure, agreement = session.site.structure, session.agreement
    group_of = structure.group_of[:: agreement.width]
    features = np.flatnonzero(np.isin(group_of, np.append(group_of[result.support], UNCOUNTED)))
    if not len(features):
        return result, features, 0
    roots = oracle.cluster.gather(_roots_at_zero, features * agreement.width)
    aliases = Aliases(np.vstack([root for of_rank in roots for root in of_rank]), RANK_TOLERANCE)
    features = features[features < session.features]
    x, is_in_model = result.x[features], np.ones(len(features), dtype=bool)
    # A ridge or a limit chooses among the equal fits itself.
    is_free = not (structure.ridge.any() or structure.is_constrained or structure.min_abs is not None)
    if drops_aliases and is_free and aliases.undetermined().any():
        may_leave = not (structure.rules or np.any(structure.l0))
        needless, dropped = aliases.giving_way(group_of[features], may_leave=may_leave)
        step = aliases.step_to_zero(np.concatenate([x, [result.intercept]]) if agreement.intercept else x, dropped)
        whole, is_in_model[needless] = result.x.copy(), False
        whole[features] = x = x + step[: len(x)]
        moved = step[-1] - agreement.shift[features] @ step[:-1] if agreement.intercept else 0.0
        result = replace(result, x=whole, intercept=result.intercept + moved)
    is_zero = ~x.reshape(len(x), np.size(result.intercept)).any(axis=1)
    is_aliased = np.where(is_zero, *(aliases.undetermined(held)[: len(x)] for held in ((), np.flatnonzero(is_zero))))
    return result, features[is_aliased & is_in_model], aliases.rank


def _roots_at_zero(site: Site, columns: Indices) -> list[Array]:
    """Every row has curvature in these, so their rank is that of the columns."""
    return [cast(Any, node).guide_root(columns, np.zeros(len(columns))) for node in site.nodes]


def _in_order(session: Session, result: Result) -> Result:
    """The result, with its features in the order of the problem's."""
    if not isinstance(result, Result):
        raise InputError(f"expected a scot.Result, not {type(result).__name__}")
    if len(result.x) != (features := session.features):
        raise InputError(f"the result has {len(result.x)} features, but the problem has {features}")
    if result.objective == np.inf:
        raise InputError(f"the result holds no model to summarise: {result.message}")
    if np.any(result.intercept) and not session.site.structure.has_intercept:
        raise InputError("the result has an intercept, but the problem has none")
    order = places_of(session.feature_names or (), result.feature_names or (), "the result")
    return result if order is None else replace(result, x=result.x[order], feature_names=session.feature_names)


def _huber_variance(
    oracle: Oracle, rows: int, parameters: int, columns: Indices, x: Array
) -> tuple[float, tuple[str, ...]]:
    """What takes the place of the noise's variance in Huber's second formula, and any doubt about delta."""
    squares, inside = oracle.cluster.sum(2, _residual_sums, columns, x)
    share = inside / rows
    is_known = rows > parameters and inside >= max(parameters, 1) * (_ROWS_INSIDE if share < 0.5 else 1)
    doubt = (
        f"only {inside:,.0f} of {rows:,} residuals lie within delta, so the fit is all but one of absolute errors"
        f"{'' if is_known else ' and has no standard errors'}; delta is in the units of the target, and is usually "
        "1.345 times the standard deviation of the ordinary residuals"
    )
    variance = (1 + parameters * (1 - share) / inside) * squares / (rows - parameters) / share if is_known else np.nan
    return variance, (doubt,) if share < _FEW_INSIDE else ()


def _residual_sums(site: Site, columns: Indices, x: Array) -> Array:
    return np.asarray(sum(cast(Any, node).residual_sums(columns, x) for node in site.nodes))


def _null_loss(oracle: Oracle, intercepts: Indices, start: Array) -> float:
    """By Newton's method. A full fit would read every column for its scale."""
    x = min(start, 0 * start, key=lambda point: oracle.expand(intercepts, point, 0).value)
    value, gradient, hessian = oracle.expand(intercepts, x, 2)
    step = np.linalg.lstsq(hessian, -gradient, rcond=None)[0] if len(x) else x
    for _ in range(_MOST_STEPS):
        if not -gradient @ step > 1e-15 * abs(value):
            break
        if (there := oracle.expand(intercepts, x + step, 2)).value < value:
            x, (value, gradient, hessian) = x + step, there
            step = np.linalg.lstsq(hessian, -gradient, rcond=None)[0]
        else:
            step = step / 4
    return value


def _unit_covariance_factor(session: Session, oracle: Oracle, columns: Indices, x: Array) -> Array:
    """F with FF' the inverse Hessian, in the user's variables. A variable that is not determined has a row of NaN."""
    if not len(columns):
        return np.zeros((0, 0))
    roots = [root for rank in oracle.cluster.gather(tasks.hessian_roots, columns, x) for root in rank]
    unit_columns = UnitColumns(np.vstack(roots))
    lengths, (singular_values, directions) = unit_columns.lengths, unit_columns.spectrum()
    # Each row gives one of the user's variables from the solver's, whose intercept is that of centred columns.
    agreement, features = session.agreement, columns[:: session.agreement.width] // session.agreement.width
    to_user: Any = np.eye(len(features))
    if agreement.intercept:
        to_user[-1, :-1] = -agreement.shift[features[:-1]]
    to_user = to_user if agreement.basis is None else np.kron(to_user, agreement.basis)
    parts, is_flat = to_user / lengths @ directions.T, singular_values <= RANK_TOLERANCE
    is_undetermined = np.linalg.norm(parts[:, is_flat], axis=1) > UNDETERMINED * np.linalg.norm(parts, axis=1)
    return np.asarray(np.where(is_undetermined[:, None], np.nan, parts / np.where(is_flat, np.inf, singular_values)))
