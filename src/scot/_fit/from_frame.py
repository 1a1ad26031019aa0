"""From a formula and a frame to a model, along the command line's path."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from scot._fit.fitting import Fitting, Selection
from scot._fit.formula import Formula, Frame
from scot._fit.keywords import Keywords
from scot._fit.model import Model
from scot._fit.reader import Reader
from scot._fit.survival import with_whole_strata
from scot._fit.wording import in_keywords, refusing_in_keywords
from scot._io.cells.table import Names, Table, listed, quoted
from scot._io.matrix.dataset import Dataset, build_dataset
from scot._io.matrix.frame import AS_WRITTEN, label_of, table_of_columns
from scot._io.matrix.losses import LOSSES
from scot._io.matrix.outcome import with_loss_from_flags
from scot._io.matrix.roles import Request
from scot._model.result import Status
from scot._model.result_display import format_gap
from scot._network.connect import connect
from scot._network.network import Network
from scot._objectives.likelihood import has_criteria
from scot._solve.messages import PARTLY_SEPARATED
from scot._util.errors import InputError, warn


def model_from_frame(text: str, given: Any, scope: Mapping[str, Any], keywords: Mapping[str, Any]) -> Model:
    notes: list[str] = []

    def note(notice: str) -> None:
        notes.append(in_keywords(notice))

    def doubt(notice: str) -> None:
        note(notice)
        warn(notes[-1])

    with refusing_in_keywords(), connect(keywords.get("comm")) as network:
        chosen = network.all_do(lambda: Keywords.checked(keywords))
        reader, table, request = network.all_do(lambda: _read(text, given, scope, chosen))
        _check_same_transforms(reader.formula, network)
        dataset = _including(build_dataset([table], request, network, note, doubt), reader.formula)
        may_send_rows = network.size == 1 or chosen.settings.get("share") == "rows"
        dataset = with_whole_strata(dataset, network, may_send_rows)
        fitting = Fitting(
            dataset, _with_a_criterion_that_applies(chosen.selection, dataset), chosen.settings, may_send_rows
        )
        network.all_do(lambda: fitting.problem)
        model = Model._fitted(
            fitting.starting_from(chosen.settings.get("warm_start"), "warm_start", note), reader, notes
        )
    _check_outcome(model)
    return model


def _read(text: str, given: Any, scope: Mapping[str, Any], chosen: Keywords) -> tuple[Reader, Table, Request]:
    frame, names = Frame(given, chosen.missing_values), chosen.names
    left_out = frame.names.select(names["exclude"])
    if names["columns"]:
        wanted = frame.names.select(names["columns"]).union(map(frame.names.get, names["include"]))
        left_out |= frame.names.select(["*"]) - wanted
    if names["responses"]:
        raise InputError("name several responses in the formula, as in 'y1 + y2 ~ .'")
    formula = Formula(text, frame, scope, chosen.roles, left_out)
    formula.include(names["include"], frame)
    if not formula.terms:
        raise InputError(f"the formula {quoted(text)} has no terms to choose from")
    columns = formula.fitted_columns(frame)
    reference = {name: label_of(level) for name, level in formula.references.items()}
    keywords: dict[str, Any] = chosen.request | formula.roles
    keywords["intercept"] = formula.has_intercept and keywords.get("intercept", True)
    request = Request(
        **keywords,
        target=formula.targets[0],
        responses=formula.targets[1:],
        include=[name for name in formula.included if name in columns],
        groups=formula.groups,
        interactions=[term for term in formula.terms if len(term) > 1],
        reference=reference | {formula.factor_named(name): level for name, level in chosen.reference.items()},
        commonest_first=True,
    )
    request = with_loss_from_flags(replace(request, standardize=request.standardize or chosen.selection.chooses_ridge))
    categorical = (*frame.names.select(names["categorical"]).intersection(columns), *request.categorical)
    table = table_of_columns(columns, frame.rows, replace(AS_WRITTEN, categorical=categorical))
    return Reader(formula, chosen.missing_values, _classes(table, columns, request.target)), table, request


def _classes(table: Table, columns: Mapping[str, Any], target: str) -> dict[str, Any]:
    """If the target may be classes: the value that each label stands for."""
    if columns[target].nunique() > max(len(table.rows) / 2, 20):
        return {}
    codes, labels = table[target].labels()
    return {
        labels[code]: columns[target].iloc[row]
        for code, row in zip(*np.unique(codes, return_index=True), strict=True)
        if code >= 0
    }


def _check_same_transforms(formula: Formula, network: Network) -> None:
    first, *others = network.all_gather(lambda: formula.states)
    if differing := [name for name in first if any(other.get(name) != first[name] for other in others)]:
        raise InputError(
            f"{listed(differing)} would differ from rank to rank, since it depends on the rows; give a spline its "
            "knots and bounds, or make the columns beforehand"
        )


def _including(dataset: Dataset, formula: Formula) -> Dataset:
    """A spline or an interaction is no column of the table, so it is included once it has been encoded."""
    terms = dataset.encoding.groups
    included = set(map(Names(terms, "the model", "term").find, formula.included))
    return replace(dataset, include=[place for place, term in enumerate(terms) if term in included])


def _with_a_criterion_that_applies(selection: Selection, dataset: Dataset) -> Selection:
    loss = dataset.encoding.loss
    is_chosen_otherwise = selection.cv is not None or selection.l0
    if selection.criterion != "bic" or (has_criteria(LOSSES[loss].term) and not is_chosen_otherwise):
        return selection
    if selection.k is None and not is_chosen_otherwise:
        raise InputError(f"the {loss} loss is no likelihood, so it has no BIC; give k, l0 or cv")
    return replace(selection, criterion=None)


def _check_outcome(model: Model) -> None:
    result = model.result
    if result.status in (Status.UNBOUNDED, Status.INFEASIBLE):
        raise InputError(f"there is no best model: {result.message}")
    if result.status != Status.OPTIMAL:
        warn(f"the model is not proved to be the best: {result.message}; its gap is {format_gap(result.gap)}")
    elif PARTLY_SEPARATED in result.message:
        warn(f"the coefficients are not unique: {result.message}")
    for doubt in model.summary.doubts if model.summary else ():
        warn(doubt)
