"""What the tests of the MIP masters share."""

import importlib.util
import math
from contextlib import contextmanager

from scot._algorithms.search import Goal, Search
from scot._model.mip_solvers import MIP_SOLVERS
from scot._model.selection import Selection
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import Oracle, oracle_for
from scot._primal.newton import Newton
from scot._solve.session import open_session


def _formulations(entry):
    has_sos1 = getattr(importlib.import_module(entry.module), entry.class_name).capabilities.sos1
    return ["perspective", "big-m", *(["sos1", "hybrid"] if has_sos1 else [])]


_INSTALLED = {name: entry for name, entry in MIP_SOLVERS.items() if importlib.util.find_spec(entry.requirement)}
#: Each formulation on each solver that has it.
MASTERS = [(name, formulation) for name, entry in _INSTALLED.items() for formulation in _formulations(entry)]


@contextmanager
def search_of(problem, *, shares_matrices=True, count=1):
    """A search with no incumbent. Newton always has matrices; the masters may not."""
    with open_session(problem, {}) as session:
        cluster = Cluster(session.site)
        oracle, primal = oracle_for(cluster, "matrices" if shares_matrices else "vectors"), Newton(Oracle(cluster))
        goal = Goal(Selection.of(oracle.structure, oracle.structure.k), 1e-5, count)
        yield Search(oracle, primal, goal, deadline=math.inf, report=lambda _: False)
