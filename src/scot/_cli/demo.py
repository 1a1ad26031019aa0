"""`scot demo`: a generated regression whose true features are known."""

import argparse

import numpy as np

from scot._cli.report import Report
from scot._cli.session import EXIT_CODES, Session
from scot._cli.settings import chosen_settings
from scot._cli.watcher import Watcher
from scot._fit.fitting import Fitting, Selection
from scot._fit.model import Model
from scot._io.matrix.dataset import Dataset
from scot._io.matrix.encoding import Encoding, Feature
from scot._io.matrix.shards import Shard

_ROWS, _FEATURES, _CORRELATION = 2000, 60, 0.8
_TRUTH = {2: 3.0, 11: -2.0, 12: 1.5, 30: 1.0, 41: -1.0, 57: 0.5}


def run(options: argparse.Namespace, session: Session) -> int:
    settings, network = chosen_settings(options, session), session.network
    encoding = Encoding("y", "least-squares", tuple(Feature(f"x{place + 1}") for place in range(_FEATURES)))
    truth = " ".join(f"{value:+g} {encoding.names[place]}" for place, value in _TRUTH.items())
    where = f"split among {network.size} ranks" if network.size > 1 else "in one process"
    session.terminal.note(f"generated {_ROWS:,} rows of {_FEATURES} correlated features, {where}")
    session.terminal.note(f"the truth is y = {truth.removeprefix('+')} + noise")
    shard = _rows_of(network.rank, network.size)
    fitting = Fitting(Dataset(encoding, [shard], np.ones(_FEATURES), [], _ROWS), Selection(k=len(_TRUTH)), settings)
    with Watcher(options, session, settings) as watcher:
        result = fitting.solve(callback=watcher)
    Report(Model(fitting, fitting, result)).show(session.terminal, as_json=options.json)
    return EXIT_CODES[result.status]


def _rows_of(rank: int, ranks: int) -> Shard:
    """Every rank draws the same table, so the answer does not depend on their number."""
    random = np.random.default_rng(0)
    places = np.arange(_FEATURES)
    covariance = _CORRELATION ** np.abs(places[:, None] - places)
    X = random.standard_normal((_ROWS, _FEATURES)) @ np.linalg.cholesky(covariance).T
    y = X[:, list(_TRUTH)] @ np.array(list(_TRUTH.values())) + random.standard_normal(_ROWS)
    return Shard(X[rank::ranks].copy(), y[rank::ranks].copy(), None)
