"""Which solvers meet which problems."""

from collections.abc import Callable
from dataclasses import dataclass

from bench import paper, wide
from bench.cases import (
    Case,
    buy_in,
    correlated,
    generated_portfolio,
    least_variance,
    paper_cases,
    paper_like,
    real_classification,
    real_regression,
    sample,
    tracking,
)
from bench.solvers import LEAST_SQUARES, LOGISTIC, PAPER_METHODS, PAPER_SYSTEM, RIVALS

PORTFOLIO_SIZES = (5, 10)


@dataclass(frozen=True)
class Suite:
    about: str
    #: From a seed to the cases.
    cases: Callable[[int], list[Case]]
    solvers: tuple[str, ...]
    time_limit: float = 30.0
    gaps: tuple[float, ...] = (1e-5,)
    sample: int | None = None
    #: A short solve is timed up to this many times, and the median counts.
    repeats: int = 5
    #: Whether the report gives totals for each group of cases, and not a row for each case.
    summarised: bool = False


def _paper(seed: int) -> list[Case]:
    return paper_cases(paper.SCENARIOS, seed)


def _rivals(seed: int) -> list[Case]:
    return [
        real_regression("diabetes64", 9),
        real_regression("ozone44", 10),
        real_regression("meats", 5),
        correlated(1000, 100, 0.8, 1, 20, seed),
        correlated(10_000, 1000, 0.9, 5, 10, seed),
        paper_like(LEAST_SQUARES, 6, 31_473, 189, 38, seed),
        paper_like(LOGISTIC, 2, 1768, 25, 6, seed),
        paper_like(LOGISTIC, 2, 1342, 46, 10, seed),
        real_classification("wdbc", 5, intercept=False),
    ]


def _sweep(seed: int) -> list[Case]:
    return [real_regression(data, k) for data in ("diabetes64", "ozone44") for k in range(8, 13)]


def _portfolios(seed: int) -> list[Case]:
    return [
        *(generated_portfolio(assets, k, seed) for assets in (60, 80, 100) for k in PORTFOLIO_SIZES),
        *(tracking(assets, k, seed) for assets in (50, 90) for k in PORTFOLIO_SIZES),
        *(buy_in(assets, least, seed) for assets in (50, 90) for least in (0.05, 0.1)),
    ]


def _hard(seed: int) -> list[Case]:
    return [
        paper_like(LOGISTIC, 2, 1000, 50, 11, seed),
        paper_like(LOGISTIC, 4, 1000, 100, 21, seed),
        paper_like(LOGISTIC, 6, 2000, 200, 41, seed),
        real_classification("wdbc", 8),
        real_classification("spam", 3),
        real_classification("spam", 5),
        correlated(2000, 500, 0.9, 1, 10, seed),
        real_regression("diabetes64", 24),
        real_regression("meats", 7),
        real_classification("spam", 8),
        paper_like(LOGISTIC, 1, 1000, 80, 9, seed),
        least_variance(500, 10, seed),
    ]


def _heuristic(seed: int) -> list[Case]:
    largest = {"hitters": 10, "ozone44": 10, "diabetes64": 10, "meats": 5}
    real = [real_regression(data, k) for data, most in largest.items() for k in range(2, most + 1)]
    generated = [correlated(500, 50, rho, snr, 8, seed) for rho in (0.5, 0.8, 0.9) for snr in (1, 5)]
    return [
        *real,
        *(real_classification("wdbc", k, False) for k in range(2, 6)),
        *generated,
        *sample(paper_cases([1, 3], seed), 20),
    ]


def _quick(seed: int) -> list[Case]:
    real = [real_regression("hitters", 8), real_regression("ozone44", 8), real_classification("wdbc", 3, False)]
    return [*real, generated_portfolio(60, 5, seed), *sample(paper_cases([1, 2, 3], seed), 6)]


SUITES = {
    "quick": Suite("a few problems of each kind, for every rival", _quick, ("scot", *RIVALS), time_limit=3),
    "paper": Suite(
        "the paper's 280 runs, with default settings", _paper, ("scot",), 50, (1e-3, 1e-5), repeats=1, summarised=True
    ),
    "distributed": Suite(
        "the paper's 280 runs on its own system: a MIP master, RH-ADMM, and MPI ranks that send only vectors",
        _paper,
        tuple(PAPER_SYSTEM),
        50,
        (1e-3, 1e-5),
        repeats=1,
        summarised=True,
    ),
    "masters": Suite(
        "a sample of the paper's runs, for DiHOA and DiPOA on each MIP solver, and RH-ADMM on Ipopt",
        _paper,
        ("scot", *PAPER_METHODS),
        50,
        (1e-3,),
        sample=14,
        repeats=1,
        summarised=True,
    ),
    "rivals": Suite("nine problems, for every rival", _rivals, ("scot", *RIVALS)),
    "sweep": Suite(
        "diabetes64 and ozone44 at k = 8 to 12, against Gurobi", _sweep, ("scot", "gurobi-big-m", "gurobi-safe-m")
    ),
    "portfolios": Suite("sparse portfolios, against Gurobi", _portfolios, ("scot", "gurobi-big-m")),
    "heuristic": Suite("how often abess misses the optimum", _heuristic, ("scot", "abess"), repeats=1, summarised=True),
    "wide": Suite("wide data, against El0ps and L0BnB", wide.cases, ("scot", "el0ps", "l0bnb")),
    "hard": Suite("the problems that SCOT finds hardest", _hard, ("scot",), repeats=1),
}
