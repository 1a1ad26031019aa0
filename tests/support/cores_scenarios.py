"""What `masters/native/engines/test_cores_shared.py` runs, in one process and on ranks."""

import gzip
import json
from dataclasses import replace
from pathlib import Path
from unittest import mock

import scot
from forcing import short_turns, stopped_after
from scot._masters.native import master
from scot._masters.native.engines.certified import Certified
from scot._masters.native.engines.cores import Cores

COUNT, PRICE = 12, 1.0


def own_rows(problem, comm):
    term, rows = problem.objective, slice(comm.rank, None, comm.size)
    return replace(problem, objective=type(term)(term.X[rows], term.y[rows], weights=term.weights[rows]))


def best(problem, **settings):
    """The results, and how many regions the tree of cores opened in this process."""
    engines = [engine for engine in master.ENGINES if engine is not Certified]
    counted = mock.patch.object(Cores, "open", autospec=True, side_effect=Cores.open)
    with short_turns(), mock.patch.object(master, "ENGINES", engines), counted as opened:
        return scot.best_supports(replace(problem, l0=PRICE), COUNT, rel_gap=1e-8, **settings), opened.call_count


def in_pieces(problem, file, **settings):
    """Stopped ever later. Returns the last results, and how many runs left a part of the search in the file."""
    resumed = 0
    for run in range(100):
        with stopped_after(int(10 * 1.4**run)):
            results, _ = best(problem, checkpoint=file, **settings)
        if all(result.status == "optimal" for result in results):
            return results, resumed
        searches = json.loads(gzip.decompress(Path(file).read_bytes()))["searches"] if Path(file).exists() else {}
        resumed += any(search["nodes"] for search in searches.values())
    raise AssertionError("it never ended")
