"""The flags that depend on the loss, and the columns that it reads: the target, and those that go with it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scot._io.cells.table import Table, quoted
from scot._io.matrix.encoding import Feature
from scot._io.matrix.everywhere import Everywhere
from scot._io.matrix.losses import LOSSES
from scot._io.matrix.missing import non_negative
from scot._io.matrix.roles import Request
from scot._util.errors import InputError
from scot._util.types import Array


def with_loss_from_flags(request: Request) -> Request:
    """The loss stays "auto" only if the target's values are to choose it."""
    if request.loss not in ("auto", *LOSSES):
        raise InputError(f"the loss must be one of auto, {', '.join(LOSSES)}, not {request.loss!r}")
    chosen = [name for name, loss in reversed(LOSSES.items()) if loss.chosen_by and _has(request, loss.chosen_by)]
    chosen += ["least-squares"] * _has(request, "responses")
    if request.loss == "auto" and chosen:
        request = replace(request, loss=chosen[0])
    if request.loss == "auto":
        for flag in ("event_value", "strata", "entry"):
            if _has(request, flag):
                raise InputError(f"{_spelled(flag)} is for the cox loss, which needs --event")
        return request
    if (flag := LOSSES[request.loss].chosen_by or "") and not _has(request, flag):
        raise InputError(f"the {request.loss} loss needs --{flag}")
    check_flags(request, request.loss)
    # A baseline hazard takes the place of an intercept, so a category needs its reference as well.
    return replace(request, intercept=True) if request.loss == "cox" else request


def check_flags(request: Request, loss: str) -> None:
    flags = {name: {*each.columns, *each.parameters} for name, each in LOSSES.items()}
    for flag in sorted(set().union(*flags.values()) - flags[loss]):
        if _has(request, flag):
            raise InputError(f"{_spelled(flag)} does not go with the {loss} loss")


def _has(request: Request, flag: str) -> bool:
    return getattr(request, flag) not in (None, (), [])


def _spelled(flag: str) -> str:
    return "--" + flag.replace("_", "-")


def holds_shares(everywhere: Everywhere, successes: Feature, trials: Feature) -> bool:
    """Whether the target of a binomial model is the share of the trials that succeeded, and not their number."""

    def survey(table: Table) -> tuple[bool, bool, bool]:
        y = successes.values(table)
        return bool((y % 1 > 0).any()), bool((y > 1).any()), bool((trials.values(table) > 1).any())

    has_fractions, exceeds_one, has_several_trials = map(any, zip(*everywhere.ask(survey), strict=True))
    name, are_shares = quoted(successes.column), has_fractions and has_several_trials and not exceeds_one
    if are_shares:
        everywhere.warn(f"the target {name} lies between 0 and 1, so it is read as a share of {quoted(trials.column)}")
    elif has_fractions and exceeds_one:
        everywhere.warn(
            f"the target {name} counts successes, but not in whole numbers; if it is a percentage, divide it by 100"
        )
    return are_shares


def outcome_of(
    table: Table,
    loss: str,
    target: Feature,
    responses: list[Feature],
    companions: Mapping[str, Feature],
    are_shares: bool,
) -> tuple[Array, dict[str, Array]]:
    """A table's target, and the columns that go with it by the names of their flags."""
    y = non_negative(table, target, "a count") if loss in ("poisson", "binomial") else target.values(table)
    columns = {flag: feature.values(table).copy() for flag, feature in companions.items()}
    if "trials" in columns:
        y = y * columns["trials"] if are_shares else y
        for row in np.flatnonzero(y > columns["trials"]).tolist():
            place, trials = table.place(row, target.column), quoted(companions["trials"].column)
            raise InputError(
                f"{place}: there are {y[row]:g} successes, but {trials} is {columns['trials'][row]:g}; "
                "the target must be their number, or their share from 0 to 1"
            )
    if "entry" in columns:
        for row in np.flatnonzero(y <= columns["entry"]).tolist():
            place, entry = table.place(row, target.column), quoted(companions["entry"].column)
            raise InputError(f"{place}: the time {y[row]:g} must be after {entry}, which is {columns['entry'][row]:g}")
    return np.column_stack([y, *(each.values(table) for each in responses)]) if responses else y.copy(), columns
