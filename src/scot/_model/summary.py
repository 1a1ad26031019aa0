"""The statistics of a chosen model."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from scot._model.answer import Answer
from scot._model.estimates import INTERCEPT, estimates_frame, half_width
from scot._model.result_display import Rows, coefficient_table, column_suffixes, feature_label, labelled
from scot._util.types import Array, Indices

#: That of the intervals that are printed.
LEVEL = 0.95
_ALIASED_SHOWN = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary:
    """What `scot.summary` returns. It prints as a table.

    Attributes
    ----------
    result : Result
    standard_errors : ndarray
        In the shape of `result.x[result.support]`. NaN where the chosen columns do not determine a coefficient.
    intercept_error : float, or ndarray
        The intercept's standard error, or zero if the problem has none.
    covariance : ndarray
        Of the entries of `result.x[result.support]`, row by row, and then of the intercept if there is one.
    aliased : tuple of int
        The features of the chosen groups that have no estimate of their own, since they depend linearly on others.
    parameters : int
        The rank of the model's columns, with the intercept. The criteria of least squares add one for the variance.
    rows : int
        Those of positive weight, on all ranks. `unit` says if they are "events", or the "values" of several responses.
    deviance, null_deviance : float
        Of this model, and of the one with no features. For least squares they are sums of squares.
    r_squared : float or None
        `1 - deviance / null_deviance`, for least squares.
    auc : float or None
        The area under the ROC curve, for two classes. It compares rows, so it is None if they are on several ranks.
    concordance : float or None
        Harrell's index, for Cox's model, over the pairs within each stratum.
    dispersion : float or None
        Pearson's statistic for each degree of freedom, for counts. The model takes it to be 1.
    log_likelihood, aic, aicc, bic : float
        NaN for `Huber`, whose deviance is its loss.
    freedom : float
        The degrees of freedom of the intervals' t distribution. They are infinite, except for least squares.
    ratio : str or None
        What the exponential of a coefficient is, such as "odds ratio".
    caveat : str
        What the standard errors leave out.
    doubts : tuple of str
        Signs in the data that these figures mislead.
    """

    result: Answer
    standard_errors: Array
    intercept_error: Any
    rows: int
    deviance: float
    null_deviance: float
    r_squared: float | None
    log_likelihood: float
    aic: float
    bic: float
    caveat: str
    unit: str = "rows"
    aicc: float = math.nan
    parameters: int = 0
    aliased: tuple[int, ...] = ()
    auc: float | None = None
    concordance: float | None = None
    dispersion: float | None = None
    doubts: tuple[str, ...] = ()
    covariance: Array | None = None
    freedom: float = math.inf
    ratio: str | None = None

    def table(self, level: float = 0.95) -> Any:
        """The coefficients with their Wald intervals, as a pandas frame.

        Parameters
        ----------
        level : float
            The intervals' confidence. Like the standard errors, they ignore the selection.

        Returns
        -------
        DataFrame
            A row for each coefficient, by name, with `coefficient`, `error`, `low` and `high`. With a logit or log
            link, and for Cox's model, `ratio`, `ratio_low` and `ratio_high` are their exponentials. An aliased
            feature's row is NaN. With several classes, each is compared with the first.
        """
        result, features = self.result, self.features
        values, errors = self._estimates()
        suffixes = column_suffixes(result)[-values.shape[1] :]
        labels = [feature_label(result, feature) for feature in features] + [INTERCEPT] * (len(values) - len(features))
        values, errors, width = values.ravel(), errors.ravel(), half_width(level, self.freedom)
        figures = {
            "coefficient": values,
            "error": errors,
            "low": values - width * errors,
            "high": values + width * errors,
        }
        return estimates_frame([label + suffix for label in labels for suffix in suffixes], figures, self.ratio, level)

    @property
    def features(self) -> Indices:
        """Those of the table: the non-zeros, and the aliased."""
        return np.union1d(self.result.support, np.array(self.aliased, dtype=np.intp))

    def _estimates(self) -> tuple[Array, Array]:
        """The coefficients and their errors, with a row for each of `features` and then for any intercept."""
        result, width = self.result, np.size(self.result.intercept)
        values = np.vstack([result.x[result.support].reshape(-1, width), np.ravel(result.intercept)])
        errors = np.append(self.standard_errors, self.intercept_error).reshape(-1, width)
        has_intercept = bool(np.any(self.intercept_error) or np.any(result.intercept))
        values, errors = values[: len(values) - 1 + has_intercept], errors[: len(values) - 1 + has_intercept]
        if self.ratio and width > 1 and self.covariance is not None:
            each = np.arange(len(values))
            blocks = self.covariance.reshape(len(each), width, len(each), width)[each, :, each]
            variances = errors[:, 1:] ** 2 + errors[:, :1] ** 2 - 2 * blocks[:, 0, 1:]
            values, errors = values[:, 1:] - values[:, :1], np.sqrt(np.maximum(variances, 0.0))
        gaps = np.searchsorted(result.support, np.setdiff1d(self.features, result.support))
        return np.insert(values, gaps, np.nan, axis=0), np.insert(errors, gaps, np.nan, axis=0)

    def _in_units(self, result: Answer, scale: Array) -> Self:
        """For the same model, with each coefficient divided by its feature's `scale`."""
        divisors, covariance = scale[result.support], self.covariance
        if covariance is not None:
            each = np.repeat(np.append(divisors, 1.0), np.size(result.intercept))[: len(covariance)]
            covariance = covariance / np.outer(each, each)
        return replace(
            self, result=result, standard_errors=(self.standard_errors.T / divisors).T, covariance=covariance
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the parameters, without which its intervals would be too narrow."""
        vars(self).update(state)
        if "parameters" in state:
            return
        is_squares, paid_for = self.r_squared is not None, self.aic / 2 + self.log_likelihood
        estimated = self.standard_errors.size + np.count_nonzero(self.intercept_error)
        vars(self)["parameters"] = round(paid_for) - is_squares if math.isfinite(paid_for) else int(estimated)
        if is_squares:
            vars(self)["freedom"] = (self.rows - self.parameters) / np.size(self.result.intercept)

    def __repr__(self) -> str:
        lines = [*coefficient_lines(self), *labelled([*statistics(self), (self.unit, f"{self.rows:,}")])][1:]
        return "\n".join([*lines, *(f"\n  Warning: {doubt}." for doubt in self.doubts)])


def coefficient_lines(summary: Summary) -> list[str]:
    result = summary.result
    values = np.append(result.x[result.support], result.intercept)
    errors = np.append(summary.standard_errors, summary.intercept_error)
    is_aliased = np.repeat(np.append(np.isin(result.support, summary.aliased), False), np.size(result.intercept))
    columns = {"std. error": ["aliased" if is_aliased[at] else f"{error:.4g}" for at, error in enumerate(errors)]}
    # The coefficients of several classes sum to zero, so only `table` has their ratios.
    shown = np.exp if summary.ratio and result.x.ndim == 1 else np.asarray
    with np.errstate(over="ignore"):
        low, middle, high = shown(
            values + np.outer([-1, 0, 1], half_width(LEVEL, summary.freedom) * np.nan_to_num(errors))
        )
    if shown is np.exp:
        columns[str(summary.ratio)] = [f"{ratio:.4g}" for ratio in middle]
    columns[f"{LEVEL:.0%} interval"] = [
        "" if math.isnan(error) else f"{start:.4g} to {end:.4g}"
        for start, end, error in zip(low, high, errors, strict=True)
    ]
    table = coefficient_table(result, columns)
    if left_out := [feature_label(result, feature) for feature in summary.aliased if not result.x[feature].any()]:
        more = f" and {len(left_out) - _ALIASED_SHOWN:,} more" * (len(left_out) > _ALIASED_SHOWN)
        table += [
            "",
            f"  Aliased with the columns above, and so left at zero: {', '.join(left_out[:_ALIASED_SHOWN])}{more}.",
        ]
    return [*table, "", f"  {summary.caveat}"] if table else []


def statistics(summary: Summary) -> Rows:
    deviance = "deviance", f"{summary.deviance:.6g}, against {summary.null_deviance:.6g} with no features"
    fit = deviance if summary.r_squared is None else ("R-squared", f"{summary.r_squared:.6g}")
    measures = {"AUC": summary.auc, "concordance": summary.concordance, "dispersion": summary.dispersion}
    criteria = {"AIC": summary.aic, "AICc": summary.aicc, "BIC": summary.bic}
    return [
        fit,
        *((name, f"{value:.4g}") for name, value in measures.items() if value is not None),
        *((name, f"{value:.2f}") for name, value in criteria.items() if not math.isnan(value)),
    ]
