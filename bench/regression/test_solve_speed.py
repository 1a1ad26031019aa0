"""Whole solves on one thread, each of which leans on a different part of the solver."""

from dataclasses import replace

import pytest

import scot
from bench import cases

SOLVES = {
    "fixed-overhead": (cases.correlated(100, 10, 0.5, 5, 3, 0), {}),
    "tree-on-correlated-data": (cases.real_regression("diabetes64", 9), {}),
    "tree-on-independent-data": (cases.paper_like("least_squares", 2, 2000, 100, 21, 0), {}),
    "many-features": (cases.correlated(2000, 300, 0.7, 5, 10, 0), {}),
    "logistic-many-rows": (cases.paper_like("logistic", 4, 10_000, 50, 11, 0), {}),
    "logistic-few-rows": (cases.paper_like("logistic", 2, 1342, 46, 10, 0), {}),
    "logistic-real-data": (cases.real_classification("wdbc", 3), {}),
    "portfolio": (cases.generated_portfolio(60, 5, 0), {}),
    "rhadmm": (cases.paper_like("logistic", 2, 1768, 25, 3, 0), {"primal": "rhadmm"}),
    "paper-system": (
        cases.paper_like("logistic", 2, 2861, 36, 8, 0),
        {"master": "gurobi", "formulation": "hybrid", "primal": "rhadmm", "share": "vectors"},
    ),
    "highs-master": (cases.paper_like("least_squares", 2, 1000, 20, 3, 0), {"master": "highs"}),
}


@pytest.mark.parametrize("name", SOLVES)
def test_solve(benchmark, shrink, name):
    case, settings = SOLVES[name]
    instance = case.build()
    instance = replace(instance, k=max(instance.k // shrink, 1))
    result = benchmark(lambda: scot.solve(instance.problem(), threads=1, time_limit=60, **settings))
    benchmark.extra_info.update(result.counts)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(instance.value(result.x, result.intercept), rel=1e-7)
