import itertools
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import lsq_linear

from examples import portfolio, rebalancing, sparse_mpc
from scot._network.launch import launch_command

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def run_example(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run_example


def test_portfolio_prints_and_draws_its_frontier(run, tmp_path):
    rows = [line.split() for line in run("portfolio.py", tmp_path / "frontier.png").splitlines()[1:]]
    risks = [float(row[1].rstrip("%")) for row in rows]
    assert [row[2] for row in rows] == ["optimal"] * 8
    assert risks == sorted(risks)
    assert (tmp_path / "frontier.png").read_bytes().startswith(b"\x89PNG")


def test_portfolio_of_two_assets_matches_a_scan_of_every_mix():
    mean, covariance = portfolio.market(assets=8)
    target = np.quantile(mean, 0.7)
    share = np.linspace(0, 1, 20001)[:, None]
    mixes = np.vstack([share * a + (1 - share) * b for a, b in itertools.combinations(np.eye(8), 2)])
    variances = np.sum(mixes @ covariance * mixes, axis=1)
    [result] = portfolio.frontier(mean, covariance, 2, [target])
    assert result.objective == pytest.approx(variances[mixes @ mean >= target].min(), rel=1e-4)


def test_rebalancing_keeps_its_limits_and_trades_less_for_its_costs(run):
    returns, sectors = rebalancing.market(shares=20, months=5)
    paying, ignoring = (np.array(list(rebalancing.rebalance(returns, sectors, cost))) for cost in (0.004, 0.0))
    assert np.abs(np.diff(paying, axis=0)).sum() < np.abs(np.diff(ignoring, axis=0)).sum()
    assert np.count_nonzero(paying, axis=1).max() <= 8 and paying[:, sectors == "energy"].sum(axis=1).max() < 0.2 + 1e-9
    assert run("rebalancing.py").count("%") > 24


def test_a_factor_model_of_ten_thousand_assets_is_proved(run):
    assert run("factor_portfolio.py").startswith("optimal: 30 assets, return 8.00%")


def test_mpc_brings_the_chain_to_rest(run):
    distances = [float(line.split()[1]) for line in run("sparse_mpc.py").splitlines()[1:]]
    assert distances[-1] < 0.02 * distances[0]


def test_mpc_plans_match_enumeration():
    A, B = sparse_mpc.chain(masses=2)
    drift, response = sparse_mpc.prediction(A, B, horizon=3)
    rows = np.vstack([response, np.sqrt(sparse_mpc.EFFORT_COST / 2) * np.eye(6)])
    for state, plan in sparse_mpc.control(A, B, np.array([2.0, -1.0, 0.0, 0.0]), k=2, horizon=3, steps=4):
        wanted = np.append(-drift @ state, np.zeros(6))
        fits = [lsq_linear(rows[:, pair], wanted, (-1, 1), "bvls") for pair in itertools.combinations(range(6), 2)]
        assert plan.objective == pytest.approx(2 * min(fit.cost for fit in fits), rel=1e-5)


def test_grouped_features_finds_the_true_variables(run):
    assert run("grouped_features.py").endswith("variables: area, rain, soil\n")


def test_mpi_regression_fits_the_rows_of_every_rank(run, tmp_path):
    run("mpi_regression.py", "write", tmp_path, 3)
    command = [*launch_command(3), sys.executable, "-m", "mpi4py", EXAMPLES / "mpi_regression.py", "solve", tmp_path]
    printed = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    table = pd.concat(map(pd.read_csv, tmp_path.iterdir())).assign(one=1)
    residual = np.linalg.lstsq(table[["x3", "x7", "x12", "one"]], table.y, rcond=None)[1][0]
    assert re.findall(r"x\d+", printed) == ["x3", "x7", "x12"]
    assert float(re.search(r"^ +objective +(\S+)", printed, re.MULTILINE)[1]) == pytest.approx(residual)
