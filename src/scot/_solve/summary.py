"""The statistics of a result, from a few passes over its own columns."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from scot._model.problem import Problem, terms_of
from scot._model.result import Result
from scot._model.summary import Summary
from scot._network.network import Network
from scot._objectives.likelihood import Likelihood, joined, likelihood_of, no_likelihood
from scot._objectives.row_node import triangle_of
from scot._oracle import tasks
from scot._oracle.cluster import Cluster, Site, lead
from scot._oracle.oracle import Oracle, matrix_oracle
from scot._primal.face import RANK_TOLERANCE
from scot._solve.session import Session, open_session
from scot._util.errors import InputError
from scot._util.labels import places_of
from scot._util.types import Array, Indices

_MOST_STEPS = 200
#: A coefficient with more than this share in a dependency among the columns is not determined.
_UNDETERMINED = 1e-6


def summary(problem: Problem, result: Result, *, comm: Any = None) -> Summary:
    """R² or deviance, AIC, BIC and standard errors of a result, as if its features had been chosen in advance.

    With `comm`, every rank calls this with its own terms and gets the same summary. The likelihood leaves the ridge
    out. As in R, the variance of least squares counts as a parameter, which statsmodels' `aic` and `bic` leave out.
    """
    with open_session(problem, {"comm": comm}) as session:
        likelihood = whole_likelihood(problem, session.site.network, needs_criteria=False)
        return lead(session.site, lambda cluster: _summarise(session, cluster, likelihood, result))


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


def _summarise(session: Session, cluster: Cluster, likelihood: Likelihood, result: Result) -> Summary:
    structure, oracle = session.site.structure, without_ridge(cluster)
    result = _in_order(session, result)
    x, intercepts = session.from_user(result, "the result"), np.arange(structure.features, structure.size)
    width, count = session.agreement.width, len(result.support)
    columns = np.append(result.support[:, None] * width + np.arange(width), intercepts)
    loss = oracle.expand(columns, x[columns], 0).value
    losses = np.array([loss, _null_loss(oracle, intercepts, x[intercepts])])
    is_logarithmic = likelihood.has_criteria and not likelihood.has_variance
    deviance, null = (np.maximum(losses - oracle.least_value, 0.0) * (1 + is_logarithmic)).tolist()
    errors = _unit_errors(session, oracle, columns, x[columns]).reshape(-1, *result.x.shape[1:])
    if not is_logarithmic:
        errors *= np.sqrt(2 * _variance(oracle, likelihood, columns, x[columns], loss, width))
    aic, bic = likelihood.criteria(loss, len(columns))
    ignored = (
        ["the selection"] + ["the ridge"] * bool(structure.ridge.any()) + ["the limits"] * structure.is_constrained
    )
    return Summary(
        result=result,
        standard_errors=errors[:count],
        intercept_error=errors[-1] if structure.has_intercept else 0.0 * np.abs(result.intercept),
        rows=likelihood.rows,
        unit=likelihood.unit,
        deviance=deviance,
        null_deviance=null,
        r_squared=(1 - deviance / null if null else np.nan) if likelihood.has_variance else None,
        log_likelihood=-likelihood.misfit(loss) / 2,
        aic=aic,
        bic=bic,
        caveat=f"The standard errors ignore {' and '.join(ignored)}, so tests on them overstate the evidence.",
    )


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


def _variance(oracle: Oracle, likelihood: Likelihood, columns: Indices, x: Array, loss: float, width: int) -> Any:
    """That of the noise, for each response. For Huber's loss, what takes its place in his second formula."""
    if (freedom := (likelihood.rows - len(columns)) / width) <= 0:
        return np.nan
    if likelihood.has_variance:
        return (loss if width == 1 else oracle.cluster.sum(width, _residual_sums, columns, x)) / freedom
    squares, inside = oracle.cluster.sum(2, _residual_sums, columns, x)
    share = inside / likelihood.rows
    return (1 + len(columns) * (1 - share) / inside) * squares / freedom / share if inside >= max(len(x), 1) else np.nan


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


def _unit_errors(session: Session, oracle: Oracle, columns: Indices, x: Array) -> Array:
    """The roots of the diagonal of the inverse Hessian, in the user's variables."""
    if not len(columns):
        return np.zeros(0)
    roots = [root for rank in oracle.cluster.gather(tasks.hessian_roots, columns, x) for root in rank]
    root = triangle_of(iter([np.vstack([*roots, np.zeros((len(x), len(x)))])]), len(x))
    lengths = np.linalg.norm(root, axis=0)
    lengths[lengths == 0] = 1.0
    _, singular_values, directions = np.linalg.svd(root / lengths)
    # Each row gives one of the user's variables from the solver's, whose intercept is that of centred columns.
    agreement, features = session.agreement, columns[:: session.agreement.width] // session.agreement.width
    to_user: Any = np.eye(len(features))
    if agreement.intercept:
        to_user[-1, :-1] = -agreement.shift[features[:-1]]
    to_user = to_user if agreement.basis is None else np.kron(to_user, agreement.basis)
    parts, is_flat = to_user / lengths @ directions.T, singular_values <= RANK_TOLERANCE
    is_undetermined = np.linalg.norm(parts[:, is_flat], axis=1) > _UNDETERMINED * np.linalg.norm(parts, axis=1)
    return np.where(is_undetermined, np.nan, np.linalg.norm(parts[:, ~is_flat] / singular_values[~is_flat], axis=1))
