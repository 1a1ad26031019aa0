"""Point out an outcome that can be fitted, but that is probably not what the user means."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp

from scot._io.cells.table import Table, number_label, quoted
from scot._io.matrix.categories import count_levels, with_counts
from scot._io.matrix.encoding import Feature, Kind
from scot._io.matrix.everywhere import Everywhere
from scot._io.matrix.roles import Roles
from scot._util.types import Array

#: A target with no more whole values than this, and so many rows for each, may be classes or hold a code.
_MOST_CLASSES, _ROWS_FOR_A_CLASS = 5, 5
_CODE = re.compile(r"-(1|9+(\.9+)?|9*[78])|9+[789](\.9+)?")
#: The gain in log-likelihood at which the logarithm of an offset is plainly the better offset.
_PLAINLY_BETTER = 5.0


def point_out(everywhere: Everywhere, loss: str, is_guessed: bool, roles: Roles, needed: Mapping[str, Feature]) -> None:
    """`is_guessed` says that the target's values chose the loss."""
    target = needed[roles.target]
    if target.kind is not Kind.NUMBER:
        return
    if loss == "cox":
        _negative_times(everywhere, target)
    elif not (is_guessed and _few_values(everywhere, target)):
        _far_code(everywhere, target)
    if loss == "poisson" and "offset" in roles.companions:
        _exposure(everywhere, target, needed[roles.companions["offset"]], roles.weights)


def _negative_times(everywhere: Everywhere, time: Feature) -> None:
    answers = everywhere.ask(lambda table: (int((time.values(table) < 0).sum()), time.values(table).min(initial=0.0)))
    if count := sum(count for count, _ in answers):
        everywhere.warn(
            f"{count:,} times in column {quoted(time.column)} are negative, down to "
            f"{min(least for _, least in answers):g}, and count as the earliest; --missing-value drops a code"
        )


def _few_values(everywhere: Everywhere, target: Feature) -> bool:
    lowest = everywhere.ask(lambda table: np.unique(target.values(table))[: _MOST_CLASSES + 1].tolist())
    values = set().union(*lowest)
    if len(values) > min(_MOST_CLASSES, everywhere.count_rows() / _ROWS_FOR_A_CLASS) or any(x % 1 for x in values):
        return False
    counts = count_levels(everywhere, [target.column])[target.column]
    everywhere.warn(
        f"the target {quoted(target.column)} holds only {with_counts(counts)}, and is fitted as a quantity; name a "
        "code for a missing value with --missing-value, or choose with --loss multinomial or --loss least-squares"
    )
    return True


def _far_code(everywhere: Everywhere, target: Feature) -> None:
    """A value such as -999 that lies further from the other values than they lie from each other."""

    def survey(table: Table) -> tuple[Counter[str], Array]:
        values, counts = np.unique(target.values(table), return_counts=True)
        ends = {place % len(values) for place in (0, 1, -2, -1) if len(values)}
        codes = [place for place in ends if _CODE.fullmatch(number_label(float(values[place])))]
        others = np.delete(values, codes)
        found = Counter({number_label(float(values[place])): int(counts[place]) for place in codes})
        return found, others[[0, -1]] if len(others) else others

    found, ranges = zip(*everywhere.ask(survey), strict=True)
    if len(others := np.concatenate(ranges)) == 0 or (low := others.min()) == (high := others.max()):
        return
    for code, count in sum(found, Counter[str]()).items():
        is_lone_negative = float(code) <= -7 and low >= 0 and count > 1
        if is_lone_negative or max(low - float(code), float(code) - high) > high - low:
            everywhere.warn(
                f"the target {quoted(target.column)} is {code} in {count:,} rows, and otherwise runs from {low:g} to "
                f"{high:g}; if that is a code, give --missing-value {code}"
            )


def _exposure(everywhere: Everywhere, counts: Feature, offset: Feature, weights: str | None) -> None:
    """Compare the offset with its logarithm, each in a model that has only an intercept."""

    def sums(table: Table) -> Array | None:
        y, given = counts.values(table), offset.values(table)
        w = table[weights].numbers if weights else np.ones(len(y))
        if (given < 0).any() or y[given == 0].any():
            return None
        y, w, given = y[given > 0], w[given > 0], given[given > 0]
        totals = (logsumexp(each, b=w) if len(w) else -np.inf for each in (given, np.log(given)))
        return np.array([w @ y, w @ (y * (np.log(given) - given)), *totals])

    answers = everywhere.ask(sums)
    if any(answer is None for answer in answers):
        return
    events, gain, as_given, as_logarithm = np.array(answers).T
    if events.any() and gain.sum() + events.sum() * (logsumexp(as_given) - logsumexp(as_logarithm)) > _PLAINLY_BETTER:
        everywhere.warn(
            f"the offset {quoted(offset.column)} is added as it is, but its logarithm fits the counts better; "
            "if it is an exposure, give --offset a column that holds its logarithm"
        )
