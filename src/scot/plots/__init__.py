"""Plots of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from scot._model.result import Result, Status
from scot._model.result_display import column_suffixes, feature_label, format_gap
from scot._util.checks import finite_vector
from scot._util.labels import by_label

try:
    from matplotlib.axes import Axes
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("plots need matplotlib: pip install matplotlib", name=error.name) from error

from scot.plots._canvas import PLAIN_TEXT, checked_results, new_axes, short
from scot.plots._estimates import plot_forest, plot_inclusion
from scot.plots._path import plot_path

__all__ = ["plot_bounds", "plot_coefficients", "plot_forest", "plot_frontier", "plot_inclusion", "plot_path"]

_MOST_BARS = 100


def plot_bounds(result: Result, ax: Axes | None = None) -> Axes:
    """The best objective and the lower bound against time. The optimum lies between them."""
    checked_results([result])
    ax = ax or new_axes()
    rows = np.vstack([result.history, [result.seconds, result.lower_bound, result.objective]])
    seconds, lower, upper = np.where(np.isfinite(rows), rows, np.nan).T
    if result.lower_bound > 0:
        # A loss starts with the trivial bound of zero, which would flatten the rest of the picture.
        lower[lower == 0] = np.nan
    for values, label, colour in ((upper, "best objective", "C0"), (lower, "lower bound", "C1")):
        ax.plot(seconds, values, drawstyle="steps-post", label=label, color=colour, marker="o", markevery=[-1])
    ax.fill_between(seconds, lower, upper, step="post", color="0.5", alpha=0.12, linewidth=0)
    ax.set(xlabel="seconds", ylabel="objective", title=f"{result.status}, gap {format_gap(result.gap)}")
    ax.set_xlim(left=0)
    ax.legend()
    return ax


def plot_frontier(results: Iterable[Result], mean: Any, ax: Axes | None = None) -> Axes:
    """The mean return against the standard deviation, for the portfolios of `scot.portfolio.frontier`.

    The points are not joined, since a frontier with a limit on the assets has gaps. One that is not proved is hollow.
    """
    answers = [result for result in checked_results(results) if np.isfinite(result.objective)]
    ax = ax or new_axes()
    for is_proved, style in {True: {}, False: {"markerfacecolor": "white", "label": "not proved"}}.items():
        if shown := [result for result in answers if (result.status == Status.OPTIMAL) == is_proved]:
            means = finite_vector(by_label(mean, shown[0].feature_names or (), "mean"), "mean", len(shown[0].x))
            risks = [max(result.objective, 0.0) ** 0.5 for result in shown]
            ax.plot(risks, [means @ result.x for result in shown], "o", **cast(Any, style))
            if not is_proved:
                ax.legend(loc="lower right")
    ax.set(xlabel="standard deviation", ylabel="mean return")
    return ax


def plot_coefficients(result: Result, ax: Axes | None = None) -> Axes:
    """A bar for each non-zero coefficient, the largest in size at the top."""
    checked_results([result])
    x, suffixes = result.x.ravel(), column_suffixes(result)
    used = np.flatnonzero(x)
    shown = used[np.argsort(-np.abs(x[used]), kind="stable")][:_MOST_BARS]
    values, places = x[shown], np.arange(len(shown))
    ax = ax or new_axes(height=max(0.25 * len(shown) + 1.2, 2.4))
    bars = ax.barh(places, values, color=["C0" if value > 0 else "C1" for value in values])
    ax.bar_label(bars, fmt="%.3g", padding=3, fontsize="small")
    names = [short(feature_label(result, place // len(suffixes))) + suffixes[place % len(suffixes)] for place in shown]
    ax.set_yticks(places, names, **PLAIN_TEXT)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.margins(x=0.18)
    title = f"{len(result.support)} of {len(result.x)} features"
    ax.set(xlabel="coefficient", title=title if len(shown) == len(used) else f"{title}, the largest {len(shown)}")
    ax.set_ylim(len(shown) - 0.3, -0.7)
    return ax
