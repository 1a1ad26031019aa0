import dataclasses
import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from scot import InputError, Result, Status
from scot.plots import plot_bounds, plot_coefficients, plot_path

NAMES = ("age", r"$\nonsense{ in $", "_dose", "x" * 200)


def answer(x, objective, **fields):
    proved = {"status": Status.OPTIMAL, "lower_bound": objective, "gap": 0.0, "feature_names": NAMES}
    x = np.array(x, dtype=float)
    return Result(x=x, intercept=9.0, objective=objective, k=np.count_nonzero(x), **proved | fields)


@pytest.fixture
def ax():
    """Axes that must render without an error or a warning when the test is done."""
    axes = Figure().add_subplot()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png", dpi=30)


def grid_of(ax):
    """The sizes at which each term is marked."""
    grid = ax.figure.axes[-1]
    dots = grid.collections[0].get_offsets()
    return {label.get_text(): dots[dots[:, 1] == row, 0].tolist() for row, label in enumerate(grid.get_yticklabels())}


def test_bounds_run_to_the_final_values_and_skip_trivial_ones(ax):
    history = np.array([[0.0, -np.inf, np.inf], [1.0, 0.0, 9.0], [2.0, 4.0, 7.0]])
    result = answer([1, 0, 0, 0], 6.0, history=history, seconds=3.0, lower_bound=4.5, gap=0.25)
    assert plot_bounds(result, ax) is ax
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    np.testing.assert_equal(lines["best objective"], [[0, np.nan], [1, 9], [2, 7], [3, 6]])
    np.testing.assert_equal(lines["lower bound"][:, 1], [np.nan, np.nan, 4, 4.5])
    assert "25%" in ax.get_title()


def test_path_shows_what_is_in_at_each_size_and_marks_what_is_not_proved(ax):
    first = answer([1, 0, 0, 0], 9.0)
    second = answer([0, 1, 1, 0], 5.0, status=Status.TIME_LIMIT, lower_bound=3.0)
    infeasible = answer([0, 0, 0, 0], np.inf, status=Status.INFEASIBLE)
    assert plot_path(iter([second, infeasible, first]), ax) is ax
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[1, 9], [2, 5]], [[2, 5]]]
    assert ax.collections[0].get_segments()[0].tolist() == [[2, 3], [2, 5]]
    assert grid_of(ax) == {"age": [1], NAMES[1]: [2], "_dose": [2]}
    assert grid_of(plot_path([first, second], Figure().add_subplot(), groups="abba")) == {"a": [1], "b": [2]}


def test_coefficients_are_sorted_by_size(ax):
    assert plot_coefficients(answer([0, -5, 2, 3], 1.0), ax) is ax
    assert [bar.get_width() for bar in ax.patches] == [-5, 3, 2]
    assert [label.get_text() for label in ax.get_yticklabels()] == [NAMES[1], "x" * 14 + "…" + "x" * 13, "_dose"]


@pytest.mark.filterwarnings("error")
def test_a_result_with_no_answer_gets_an_empty_figure_of_its_own():
    nothing = dataclasses.replace(answer([0] * 4, np.inf), status=Status.INFEASIBLE, gap=np.inf)
    figures = {ax.figure for ax in (plot_bounds(nothing), plot_path([nothing]), plot_coefficients(nothing))}
    assert len(figures) == 3
    for figure in figures:
        figure.savefig(io.BytesIO(), format="png", dpi=30)
        pyplot.close(figure)


def test_a_list_and_a_result_are_not_confused():
    result = answer([1, 0, 0, 0], 1.0)
    with pytest.raises(InputError, match="list of results"):
        plot_path(result)
    with pytest.raises(InputError, match="not list"):
        plot_bounds([result])


@pytest.mark.parametrize("plot", [plot_bounds, plot_coefficients, lambda result, ax: plot_path([result], ax)])
def test_a_saved_result_of_a_million_features_draws_only_its_non_zeros(plot, ax):
    x = np.zeros(10**6)
    x[[5, -1]] = 1, -2
    wide = answer(x, 1.0, feature_names=("gene",) * 999_999 + ("last",))
    plot(Result.from_json(wide.to_json()), ax)
    assert len(ax.get_children()) < 20
    texts = " ".join(text.get_text() for text in ax.figure.axes[-1].get_yticklabels())
    assert plot is plot_bounds or ("gene" in texts and "last" in texts)
