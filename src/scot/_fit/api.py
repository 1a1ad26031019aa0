"""`scot.fit`. What it needs is loaded when it is first called, since pandas is slow to import."""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scot._fit.model import Model


def fit(
    formula: str, frame: Any, loss: str = "auto", k: int | None = None, criterion: str | None = "bic", **keywords: Any
) -> "Model":  # noqa: UP037
    """Choose the best of a formula's terms for a data frame, with a proof, and fit them.

    Parameters
    ----------
    formula : str
        In formulaic's grammar, such as `"np.log(price) ~ . + bs(age, df=4) + age:town"`. A dot stands for every
        column that has no other part. A category or a spline is one term, and an interaction needs its main effects.
        The formula is run as Python, with the caller's variables, so never take one from an untrusted source.
    frame : data frame of pandas, polars or Arrow, or dict of columns
        Text and categories become indicators.
    loss : {"auto", "least-squares", "huber", "quantile", "logistic", "binomial", "multinomial", "poisson", "cox"}
        By default `event`, `trials`, `delta` or `tau` chooses it. Without them it is logistic for a target with two
        values, multinomial for text with more, and otherwise least squares.
    k : int, optional
        The most terms to choose.
    criterion : {"bic", "aic", "aicc", "ebic", None}
        Chooses the size, up to `k`. None takes the least objective. The default gives way to `cv` and `l0`, and to a
        loss that is no likelihood.
    event, trials, weights, offset, strata, entry : str or array, optional
        A column, an expression such as `"np.log(years)"`, or a value for each row.
    event_value : value or list of values, optional
        What marks an event, if that is not 1, yes, or 2 beside 1.
    include, exclude, columns, categorical : list of str, optional
        Terms that are always in the model and not counted; columns to leave out; the only columns that a dot stands
        for; and columns of numbers that are categories.
    reference : dict, optional
        For some categories, the level that the others are compared with. The default is the commonest.
    missing : {"drop", "impute", "error"}
        What to do with a row that lacks a term's value. `missing_value` lists codes, such as -999, that mean a gap.
    cv : int, optional
        Choose `k` and the ridge by so many folds of cross-validation, drawn from `seed`. `ridges` lists those to try.
    **keywords
        The other flags of `scot solve` for the model, such as `ridge`, `standardize`, `delta` and `max_missing`;
        `rules` from `scot.rules`, in the names of terms; and the settings of `solve`.

    Returns
    -------
    Model
        With `result`, `terms`, `table`, `predict`, `alternatives`, `bootstrap` and `path`.

    Raises
    ------
    InputError
        If the formula, the frame or a keyword cannot be used, or there is no best model.
    """
    from scot._fit.from_frame import model_from_frame

    caller = sys._getframe(1)
    keywords |= {"loss": loss, "k": k, "criterion": criterion}
    return model_from_frame(formula, frame, caller.f_globals | dict(caller.f_locals), keywords)
