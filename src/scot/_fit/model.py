"""A fitted model of a table, for `scot.fit` and the command line."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from scot._fit.bootstrap import Bootstrap, bootstrap
from scot._fit.crew import Crew
from scot._fit.fitting import Fitting
from scot._fit.folds import as_validated, folds_of, validate
from scot._fit.path import Path
from scot._fit.survival import with_baselines
from scot._fit.table import by_term, coefficients, table_of
from scot._fit.validation import NO_MODEL, Budget, Validation
from scot._fit.wording import in_keywords, refusing_in_keywords
from scot._io.matrix.predictor import Predictor
from scot._model.estimates import checked_level
from scot._model.result import Result, Status
from scot._model.result_display import coefficient_table, headline, labelled, outcome, plain
from scot._model.summary import Summary, coefficient_lines, statistics
from scot._network.connect import connect
from scot._solve.api import best_supports
from scot._util.checks import finite_array, real_number, whole_number
from scot._util.errors import InputError, Stopped, warn

if TYPE_CHECKING:
    from scot._fit.reader import Reader


class Model:
    """What `scot.fit` returns. It keeps the rows that it was fitted to, so that it can select again.

    If it was fitted with `comm`, every rank calls `alternatives`, `bootstrap` and `path` together.

    Attributes
    ----------
    result : Result
        With the status and the bound. Its coefficients are named, and in the frame's units.
    terms : list of str
        The terms in the model, included ones too. A category or a spline is one.
    summary : Summary or None
        As `scot.summary` gives it. None if the loss has no standard errors, or `share="vectors"` keeps them private.
    ridge : float
        As it was given, or as cross-validation chose it.
    validation : DataFrame or None
        With `cv`: the mean held-out `score` of each `ridge` and `k`, and its standard `error` over the folds.
    notes : list of str
        The choices that were made in reading the frame.
    """

    def __init__(self, asked: Fitting, used: Fitting, solved: Result, validation: Validation | None = None) -> None:
        """Call on every rank. `used` has the k and the ridge that `validation` chose, and `solved` is in its units."""
        self._asked, self._fitting, self._encoding = asked.for_later(), used.for_later(), used.dataset.encoding
        self._reader: Reader | None = None
        self.notes: list[str] = []
        self.ridge = used.selection.ridge or 0.0
        self.validation = None if validation is None else _validation_table(validation)
        [described] = used.summaries([solved])
        self._solved = (
            solved if described is None else replace(solved, x=described.result.x, intercept=described.result.intercept)
        )
        self.result = used.in_table_units(self._solved)
        self.summary = None if described is None else described._in_units(self.result, used.dataset.scale)
        self._variables = self.result.support if self.summary is None else self.summary.features
        self.terms = list(dict.fromkeys(self._encoding.groups[place] for place in self._variables))
        if self._has_answer and used.settings.get("share") != "vectors":
            with connect(used.settings.get("comm")) as network:
                self._encoding = with_baselines(used.dataset, self._solved, network)

    @classmethod
    def _fitted(cls, asked: Fitting, reader: Reader, notes: list[str]) -> Self:
        used, validation = validated(asked, shows_progress=bool(asked.settings.get("verbose")))
        model = cls(asked, used, used.solve(), validation)
        model._reader, model.notes = reader, notes
        return model

    @property
    def _has_answer(self) -> bool:
        return self.result.status not in NO_MODEL and self.result.objective < math.inf

    def _check_has_answer(self) -> None:
        if not self._has_answer:
            raise InputError(f"no model was found: {self.result.message}")

    def _summarised(self) -> Summary:
        self._check_has_answer()
        if self.summary is None:
            raise InputError(f"a model with the {self._encoding.loss} loss, fitted in this way, has no summary")
        return self.summary

    def table(self, level: float = 0.95) -> Any:
        """The coefficients with their Wald intervals, which ignore the selection; `bootstrap` has some that do not.

        Parameters
        ----------
        level : float
            The intervals' confidence.

        Returns
        -------
        DataFrame
            A row for each coefficient, by name: its `term`, `level` and `reference` level; `coefficient`, `error`,
            `low` and `high`; and, with a logit or log link and for Cox's model, `ratio`, `ratio_low` and `ratio_high`.
            An aliased coefficient's figures are NaN. With several classes, each `outcome` is compared with the first.
        """
        self._check_has_answer()
        dataset, variables = self._fitting.dataset, self._variables
        if self.summary is not None:
            return by_term(self.summary.table(level), dataset, variables)
        values = coefficients(dataset, variables, self._solved.x[variables], self._solved.intercept)
        figures = {"coefficient": values} | dict.fromkeys(("error", "low", "high"), np.full_like(values, np.nan))
        return table_of(dataset, variables, figures, checked_level(level))

    def predict(self, frame: Any, times: Any = (), *, unseen: str = "error") -> Any:
        """Apply the model to new rows, with the same transforms, reference levels and imputed values.

        Parameters
        ----------
        frame : data frame
            It needs only the columns that the model uses.
        times : float or list of float, optional
            For Cox's model: the times at which to give the probability of no event so far. Durations count in days.
        unseen : {"error", "empty"}
            What a category that the model has not seen gives.

        Returns
        -------
        DataFrame
            With the frame's index, and the columns of `scot predict`: `prediction`, which is a mean, a class, or the
            logarithm of a relative hazard; a `probability` for classes; and `survival [time]`. A row that lacks a
            value is empty, unless the model imputes.
        """
        self._check_has_answer()
        assert self._reader is not None
        if unseen not in ("error", "empty"):
            raise InputError(f"unseen must be 'error' or 'empty', not {unseen!r}")
        times = np.ravel(times)
        if len(times) and (times.dtype.kind == "m" or hasattr(times[0], "total_seconds")):
            times = pd.to_timedelta(times) / pd.Timedelta(days=1)
        moments, predictor = finite_array(times, "times").tolist(), Predictor(self.result, self._encoding)
        with refusing_in_keywords():
            table, index = self._reader.table(frame, predictor, with_strata=bool(moments))
            columns = predictor.predict(
                table, lambda text: warn(in_keywords(text)), allows_unseen=unseen == "empty", times=moments
            )
        if self._encoding.labels:
            columns["prediction"] = self._reader.classes_of(columns["prediction"])
        return pd.DataFrame(columns, index=index)

    def alternatives(self, within: float = 2.0, *, time_limit: float | None = None) -> Any:
        """Every model whose score is at most `within` above the best, with a proof that none is missing.

        Parameters
        ----------
        within : float
            In points of the criterion. A model that was fitted without one is ranked by the objective, among the
            choices of as many terms.
        time_limit : float, optional
            By default the fit's. A list that was cut short gives a warning, and `attrs["is_complete"]` is False.

        Returns
        -------
        DataFrame
            From the best: `terms`, as a tuple; `score`; and its `difference` from the best.
        """
        self._check_has_answer()
        fitting = self._fitting if time_limit is None else self._fitting.within(time_limit)
        results = best_supports(fitting.problem, None, fitting.selection.criterion, within, **fitting.settings)
        found = [each for each in results if each.objective < math.inf]
        scores = np.array([each.score if fitting.selection.criterion else each.objective for each in found], float)
        terms = pd.Series([tuple(fitting.terms_of(each)) for each in found], dtype=object)
        frame = pd.DataFrame({"terms": terms, "score": scores, "difference": scores - scores.min(initial=np.inf)})
        stopped = next((each for each in results if each.status != Status.OPTIMAL), None)
        frame.attrs = {"criterion": fitting.selection.criterion, "within": within, "is_complete": stopped is None}
        if stopped is not None:
            warn(f"the list of alternatives is not proved to be complete: {fitting.in_table_units(stopped).message}")
        return frame

    def bootstrap(
        self,
        count: int = 200,
        seed: int = 0,
        *,
        level: float = 0.95,
        threads: int | None = None,
        comm: Any = None,
        time_limit: float | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Select again in each of `count` samples of the rows, drawn with replacement.

        The answer depends on the seed, and not on the threads, the ranks or the order of the rows. Ctrl-C returns the
        samples that are done.

        Parameters
        ----------
        count, seed : int
        level : float
            The intervals' confidence.
        threads : int, optional
            How many samples to solve at once. By default as for the fit. Threads would wait for each other on a small
            table, so a bootstrap that is to take seconds moves all but one of them to processes.
        comm : mpi4py communicator, optional
            Share the samples among ranks that have each fitted the same model to all the rows. A model that was fitted
            with `comm` uses that one, and needs `share="rows"`.
        time_limit : float, optional
            Seconds for the whole bootstrap. The fit's own limit holds for each sample.
        progress : bool
            Show a bar on standard error, after two seconds.

        Returns
        -------
        Bootstrap
            With `inclusion`, `table` and `optimism`.
        """
        self._check_has_answer()
        count, seed, level = whole_number(count, "count", 1), whole_number(seed, "seed"), checked_level(level)
        threads = self._asked.settings.get("threads") if threads is None else whole_number(threads, "threads", 1)
        seconds = None if time_limit is None else real_number(time_limit, "time_limit", 0, infinite=True)
        with refusing_in_keywords():
            pooled = self._asked.pooled("the bootstrap")
        with connect(self._asked.settings.get("comm") if comm is None else comm) as network:
            if len(set(network.all_gather(lambda: (self._fitting.dataset.rows_used, *self.terms, count, seed)))) > 1:
                raise InputError("the ranks must have the same model, count and seed to share a bootstrap")
            crew = Crew(network, threads, progress)
            try:
                return bootstrap(pooled, self._fitting.selection, self._solved, crew, count, seed, level, seconds)
            except Stopped:
                if crew.is_interrupted:
                    raise KeyboardInterrupt from None
                raise TimeoutError("the time limit ended the bootstrap before its first sample") from None

    def path(self, max_k: int, min_k: int = 0) -> Any:
        """The model with the least objective at each size, for `scot.plots.plot_path`.

        Parameters
        ----------
        max_k, min_k : int
            The largest and the smallest number of terms.

        Returns
        -------
        DataFrame
            A row for each `k`: `terms`, `objective`, `lower_bound`, `status`, `aic`, `aicc` and `bic`. Where terms have
            several columns, a model that is not on the path may have a lower criterion than any that is.
        """
        return Path.solved(self._fitting, whole_number(min_k, "min_k"), whole_number(max_k, "max_k")).frame()

    def _rows(self) -> list[tuple[str, str]]:
        rows = [*(statistics(self.summary) if self.summary else ()), *outcome(self.result)]
        if self.validation is not None:
            rows.append(
                ("chosen", f"k = {self.result.k} and ridge {self.ridge:g}, by {self._asked.selection.cv} folds")
            )
        return [*rows, ("data", self._fitting.dataset.description)]

    def __repr__(self) -> str:
        table = coefficient_table(self.result) if self.summary is None else coefficient_lines(self.summary)
        notes = ["", *(f"  {plain(note)}" for note in self.notes)] if self.notes else []
        return "\n".join([headline(self.result), *table, *labelled(self._rows()), *notes])


def validated(asked: Fitting, *, shows_progress: bool) -> tuple[Fitting, Validation | None]:
    """Call on every rank. With folds, they choose k and the ridge, and the fitting gets the rest of the time."""
    if asked.selection.cv is None:
        return asked, None
    budget, pooled = Budget(asked.settings.get("time_limit")), asked.pooled("cross-validation")
    with connect(asked.settings.get("comm")) as network:
        crew = Crew(network, asked.settings.get("threads"), shows_progress)
        validation = validate(pooled, folds_of(pooled), budget, crew)
        if crew.is_interrupted:
            raise KeyboardInterrupt
        for doubt in filter(None, (validation.unscored, validation.unfinished)):
            warn(doubt)
        return as_validated(asked, validation, network.broadcast(budget.left())), validation


def _validation_table(validation: Validation) -> Any:
    scores = validation.scores[validation.used_folds]
    with np.errstate(all="ignore"):
        errors = scores.std(axis=0) / np.sqrt(len(scores) - 1)
    index = pd.MultiIndex.from_product([validation.ridges, validation.ks], names=["ridge", "k"])
    return pd.DataFrame({"score": scores.mean(axis=0).ravel(), "error": errors.ravel()}, index).reset_index()
