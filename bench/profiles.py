"""Performance profiles as the paper draws them: how many runs are proved within each time limit."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.records import Record, Referee

STYLES = ["-", "--", "-.", ":"]


def draw(records: Sequence[Record], referee: Referee, path: Path) -> None:
    """One panel for all the runs, one for each sparsity, and one for each scenario that has enough runs."""
    panels = {
        "all runs": list(records),
        "90% sparsity": [record for record in records if record.case.endswith("-10pc")],
        "80% sparsity": [record for record in records if record.case.endswith("-20pc")],
    }
    for group in sorted({record.group for record in records}):
        if len({record.case for record in records if record.group == group}) >= 10:
            panels[group] = [record for record in records if record.group == group]
    curves = list(dict.fromkeys((record.solver, record.gap) for record in records))
    limits = min(r.seconds or r.time_limit for r in records) / 2, max(r.time_limit for r in records)

    columns = 3 if len(panels) <= 6 else 5
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(3 * columns, 2.6 * rows + 0.6), layout="constrained")
    for number, (title, shown) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        for index, curve in enumerate(curves):
            proved = [r for r in shown if (r.solver, r.gap) == curve and referee.verdict(r) == "proved"]
            times = [limits[0], *sorted(record.seconds or 0.0 for record in proved), limits[1]]
            counts = [*range(len(proved) + 1), len(proved)]
            axes.step(times, counts, STYLES[index % len(STYLES)], where="post", label=f"{curve[0]}, gap {curve[1]:g}")
        _label(axes, title, len({record.case for record in shown}), limits)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def _label(axes: Axes, title: str, runs: int, limits: tuple[float, float]) -> None:
    axes.set(title=f"{title} ({runs})", xlabel="time limit (s)", ylabel="runs proved", xscale="log", xlim=limits)
    axes.set_ylim(0, 1.05 * max(runs, 1))
    axes.locator_params(axis="y", integer=True)
    axes.axhline(runs, color="grey", linewidth=0.5, zorder=0)
    axes.grid(alpha=0.25)
