"""Which terms are in the best model of each size, under the curve that chooses among them."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1 import make_axes_locatable  # type: ignore[import-untyped]

from scot._model.result import Status
from scot._model.result_display import feature_label
from scot._util.errors import InputError
from scot._util.frames import is_pandas
from scot.plots._canvas import ROW_HEIGHT, checked_results, name_rows, new_figure, short

_MOST_TERMS = 60
_CURVE_HEIGHT = 2.0
_NAMES = {"aic": "AIC", "aicc": "AICc", "bic": "BIC", "objective": "objective"}


class _Size(NamedTuple):
    k: int
    value: float
    #: What is known to lie below the value.
    bound: float
    is_proved: bool
    #: Names by a key that tells them apart.
    terms: dict[Hashable, str]


def plot_path(
    results: Any, ax: Axes | None = None, *, groups: Sequence[Hashable] | None = None, criterion: str | None = None
) -> Axes:
    """A curve against k, above a grid of the terms that are in the best model of each size.

    A point that was not proved optimal is hollow, with a line down to its lower bound if the curve is the objective.

    Parameters
    ----------
    results : list of Result, or DataFrame
        From `scot.path`, or from the `path` of a model of `scot.fit`.
    ax : Axes, optional
        The grid takes the lower part of its space.
    groups : sequence of labels, optional
        For results: each feature's group, as in the problem. The grid then has a row for each group.
    criterion : {"bic", "aic", "aicc", "objective"}, optional
        For a frame: the curve. The default is the model's own criterion, or else BIC if the loss has one.

    Returns
    -------
    Axes
        The curve's.
    """
    curve, sizes = _from_frame(results, criterion) if is_pandas(results) else _from_results(results, groups, criterion)
    sizes = sorted((size for size in sizes if np.isfinite(size.value)), key=lambda size: size.k)
    names = {key: name for size in sizes for key, name in size.terms.items()}
    commonest = dict(Counter(key for size in sizes for key in size.terms).most_common(_MOST_TERMS))
    rows = {key: row for row, key in enumerate(filter(commonest.__contains__, names))}
    ax, grid = _split(ax, len(sizes), ROW_HEIGHT * max(len(rows), 2))
    _draw_curve(ax, sizes, curve)
    dots = [(size.k, rows[key]) for size in sizes for key in size.terms if key in rows]
    grid.scatter([k for k, _ in dots], [row for _, row in dots], marker="s", s=45, color="C0", zorder=3)
    name_rows(grid, [short(names[key]) for key in rows])
    grid.grid(axis="y", color="0.92")
    grid.xaxis.set_major_locator(MaxNLocator(nbins=20, integer=True, min_n_ticks=1))
    grid.set_xlabel("k" if len(rows) == len(names) else f"k; {len(names) - len(rows):,} rarer terms are not shown")
    if sizes and curve != "objective":
        least = min(sizes, key=lambda size: size.value).k
        for axes in (ax, grid):
            axes.axvspan(least - 0.4, least + 0.4, color="C1", alpha=0.15, linewidth=0, label="least on the path")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper right", fontsize="small", frameon=False)
    return ax


def _from_results(results: Any, groups: Sequence[Hashable] | None, criterion: str | None) -> tuple[str, list[_Size]]:
    if criterion not in (None, "objective"):
        raise InputError("results hold no criterion; pass the frame that the path of a model of scot.fit gives")
    sizes, labels = [], None if groups is None else list(groups)
    for result in checked_results(results):
        if labels is not None and len(labels) != len(result.x):
            raise InputError(f"groups has {len(labels)} labels, but there are {len(result.x)} features")
        terms: dict[Hashable, str] = dict(
            (labels[j], str(labels[j])) if labels else (j, feature_label(result, j)) for j in result.support.tolist()
        )
        sizes.append(_Size(result.k, result.objective, result.lower_bound, result.status == Status.OPTIMAL, terms))
    return "objective", sizes


def _from_frame(frame: Any, criterion: str | None) -> tuple[str, list[_Size]]:
    if not {"terms", "status", "lower_bound", *_NAMES} <= set(getattr(frame, "columns", ())):
        raise InputError("expected the frame that the path of a model of scot.fit gives")
    if criterion is None:
        usual = (frame.attrs.get("criterion"), "bic")
        criterion = next((name for name in usual if name in _NAMES and frame[name].notna().any()), "objective")
    if criterion not in _NAMES:
        raise InputError(f"criterion must be one of {', '.join(_NAMES)}, not {criterion!r}")
    bounds = frame["lower_bound" if criterion == "objective" else criterion]
    columns = frame.index, frame[criterion], bounds, frame["status"] == Status.OPTIMAL, frame["terms"]
    return criterion, [_Size(*row[:4], {term: term for term in row[4]}) for row in zip(*columns, strict=True)]


def _split(ax: Axes | None, sizes: int, grid_height: float) -> tuple[Axes, Axes]:
    if ax is None:
        figure = new_figure(float(np.clip(0.22 * sizes + 2.5, 5.5, 24)), _CURVE_HEIGHT + grid_height + 0.7)
        ax, grid = figure.subplots(2, sharex=True, height_ratios=[_CURVE_HEIGHT, grid_height])
        return ax, grid
    grid = make_axes_locatable(ax).append_axes("bottom", f"{grid_height / _CURVE_HEIGHT:.0%}", pad=0.1, sharex=ax)
    ax.tick_params(labelbottom=False)
    return ax, grid


def _draw_curve(ax: Axes, sizes: list[_Size], curve: str) -> None:
    ax.plot([size.k for size in sizes], [size.value for size in sizes], color="C0", marker="o", markersize=4)
    if unproved := [size[:3] for size in sizes if not size.is_proved]:
        ks, values, bounds = np.array(unproved).T
        ax.vlines(ks, np.where(np.isfinite(bounds), bounds, values), values, color="C1")
        ax.plot(ks, values, "o", color="C1", markerfacecolor="white", label="not proved")
    ax.set_ylabel(_NAMES[curve])
    ax.spines[["top", "right"]].set_visible(False)
