"""A model's effects with their intervals, and how often the bootstrap chose each term."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from scot._model.estimates import INTERCEPT
from scot._util.checks import whole_number
from scot._util.errors import InputError
from scot._util.frames import is_pandas
from scot.plots._canvas import PLAIN_TEXT, ROW_HEIGHT, name_rows, new_axes, short

_MOST_ROWS = 150
#: A ratio beyond this, or its inverse, is off the axis. Separated rows give such.
_LARGEST_RATIO = 1e3


class _Row(NamedTuple):
    label: str
    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    #: In place of the figures.
    remark: str | None = None
    is_level: bool = False

    @property
    def text(self) -> str:
        if self.remark is not None or np.isnan(self.value):
            return "aliased" if self.remark is None else self.remark
        return _figure(self.value) + ("" if np.isnan(self.low) else f" ({_figure(self.low)} to {_figure(self.high)})")


def plot_forest(model: Any, ax: Axes | None = None) -> Axes:
    """Each effect with its interval, by term and level. Ratios are on a log axis, and the intercept is left out.

    Parameters
    ----------
    model : model of `scot.fit`, its bootstrap, a Summary, or the table of one of them
        A bootstrap gives the model's own terms, with the intervals that allow for the selection.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    table = _table_of(model)
    is_ratio = "ratio" in table
    rows = _rows(table[~table.index.astype(str).str.startswith(INTERCEPT)], is_ratio)
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS:] = [_Row(f"({len(rows) - _MOST_ROWS:,} more)", remark="")]
    ax = ax or new_axes(7.5, ROW_HEIGHT * max(len(rows), 3) + 0.8)
    figures, places = np.array([row[1:4] for row in rows]).reshape(-1, 3).T, np.arange(len(rows))
    values, lows, highs = shown = np.clip(figures, 1 / _LARGEST_RATIO, _LARGEST_RATIO) if is_ratio else figures
    ax.hlines(places, lows, highs, color="C0")
    ax.plot(np.where(values == figures[0], values, np.nan), places, "s", color="C0", markersize=4.5)
    for ends, is_cut, marker in ((lows, shown[1] > figures[1], "<"), (highs, shown[2] < figures[2], ">")):
        ax.plot(ends[is_cut], places[is_cut], marker, color="C0", markersize=4.5)
    ax.axvline(float(is_ratio), color="0.4", linewidth=0.8, zorder=0)
    if is_ratio:
        _as_ratios(ax)
    name_rows(ax, [row.label for row in rows])
    for label, row in zip(ax.get_yticklabels(), rows, strict=True):
        label.set_fontweight("normal" if row.is_level else "bold")
    ax.secondary_yaxis("right").set_yticks(places, [row.text for row in rows], fontsize="small", **PLAIN_TEXT)
    ax.child_axes[-1].tick_params(length=0)
    ax.child_axes[-1].spines[:].set_visible(False)
    what, level = (table.attrs.get("ratio") or "ratio") if is_ratio else "coefficient", table.attrs.get("level")
    kind = " bootstrap" * ("inclusion" in table)
    ax.set_xlabel(what + (f", with its {100 * level:g}%{kind} interval" if level else ""))
    return ax


def plot_inclusion(bootstrap: Any, ax: Axes | None = None, *, most: int = 40) -> Axes:
    """A bar for the share of the bootstrap samples that chose each term. The model's own terms are in colour.

    Parameters
    ----------
    bootstrap : what the `bootstrap` of a model of `scot.fit` returns
    ax : Axes, optional
    most : int
        How many of the commonest terms to show. The model's own are always shown.

    Returns
    -------
    Axes
    """
    if not (hasattr(bootstrap, "inclusion") and hasattr(bootstrap, "terms")):
        raise InputError(f"expected the bootstrap of a model of scot.fit, not {type(bootstrap).__name__}")
    is_own = bootstrap.inclusion.index.isin(bootstrap.terms)
    is_shown = is_own | (np.arange(len(is_own)) < whole_number(most, "most"))
    shares, is_own = bootstrap.inclusion[is_shown], is_own[is_shown]
    ax = ax or new_axes(6, ROW_HEIGHT * max(len(shares), 4) + 1.1)
    for wanted, colour, label in ((is_own, "C0", "in the model"), (~is_own, "0.75", "not in it")):
        if wanted.any():
            bars = ax.barh(np.flatnonzero(wanted), shares[wanted], color=colour, label=label, height=0.7)
            ax.bar_label(bars, fmt="{:.0%}", padding=3, fontsize="small")
    name_rows(ax, list(map(short, shares.index)))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(
        xlim=(0, 1.1), xticks=np.linspace(0, 1, 5), xlabel=f"share of {bootstrap.count:,} samples that chose the term"
    )
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small", borderaxespad=0)
    return ax


def _table_of(model: Any) -> Any:
    table: Any = model if is_pandas(model) else getattr(model, "table", None)
    table = table() if callable(table) else table
    if not (is_pandas(table) and {"coefficient", "low", "high"} <= set(getattr(table, "columns", ()))):
        raise InputError(f"expected a model of scot.fit, a bootstrap, a summary or a table, not {type(model).__name__}")
    return table[table["term"].isin(model.terms)] if "inclusion" in table and table is not model else table


def _rows(table: Any, is_ratio: bool) -> list[_Row]:
    """A term with levels gets a heading, which names its reference."""
    rows, previous = [], None
    for name, row in table.iterrows():
        value, low, high = row[["ratio", "ratio_low", "ratio_high"] if is_ratio else ["coefficient", "low", "high"]]
        term, level, reference, outcome = (row.get(part, "") for part in ("term", "level", "reference", "outcome"))
        if level and term != previous:
            rows.append(_Row(short(term), remark=f"against {short(reference)}" if reference else ""))
        label = short(level or term or str(name)) + (f" [{short(outcome)}]" if outcome else "")
        rows.append(_Row(label, value, low, high, is_level=bool(level)))
        previous = term
    return rows


def _as_ratios(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1,) if high / low > 300 else (1, 2, 5) if high / low > 6 else (1, 1.5, 2, 3, 5, 7)
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _figure(value: float) -> str:
    return (f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}" if value else "0").replace("-", "−")
