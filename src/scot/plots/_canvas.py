"""What the plots share: new axes, and names that are safe and short."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scot._model.result import Result
from scot._model.result_display import plain
from scot._util.errors import InputError

#: A column's name is never mathematics, whatever dollar signs it holds.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
#: Inches for each row of a list of names.
ROW_HEIGHT = 0.22
_LONGEST_NAME = 28


def new_figure(width: float = 6.4, height: float = 4.8) -> Figure:
    # pyplot picks a backend and keeps global state, which a caller with its own axes does not need.
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def new_axes(width: float = 6.4, height: float = 4.8) -> Axes:
    return new_figure(width, height).add_subplot()


def short(name: str) -> str:
    name, half = plain(name), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def name_rows(ax: Axes, names: list[str]) -> None:
    """From the top down."""
    ax.set_yticks(range(len(names)), names, fontsize="small", **PLAIN_TEXT)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)


def checked_results(results: Iterable[Result]) -> list[Result]:
    if not isinstance(results, Iterable):
        raise InputError(f"expected a list of results, as scot.path returns, not one {type(results).__name__}")
    listed = list(results)
    for result in listed:
        if not isinstance(result, Result):
            raise InputError(f"expected a scot.Result, not {type(result).__name__}")
    return listed
