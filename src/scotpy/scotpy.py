"""Minimise the sum over nodes of each node's mean loss, with no ridge and no intercept."""

import copy
import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

import scot
from scot._cli.session import EXIT_CODES
from scot._io.dist_json import NodeData, mean_losses, node_path, write_node
from scot._network.connect import connect
from scot._network.launch import world
from scot._util.checks import check_early, whole_number
from scot._util.errors import InputError
from scot._util.types import Array

__all__ = ["AlgorithmType", "ProblemType", "ScotModel", "ScotPy", "ScotPyException", "ScotSettings"]


class ProblemType(Enum):
    """`CLASSIFICATION` is logistic regression, and `REGRESSION` is least squares."""

    CLASSIFICATION = 0
    REGRESSION = 1


class AlgorithmType(Enum):
    """`DIPOA` starts a new tree at each iteration, and `DIHOA` ends in a single tree."""

    DIPOA = 0
    DIHOA = 1


class ScotPyException(Exception):
    """A run on a list of models ended with no answer to return."""


@dataclass
class ScotSettings:
    """`time_limit` is in seconds. `ub` bounds every `abs(x_j)`, and None lifts the bound."""

    algorithm: AlgorithmType = AlgorithmType.DIHOA
    time_limit: float | None = None
    relative_gap: float = 1e-5
    verbose: bool = True
    ub: float | None = 1000.0

    def _keywords(self) -> dict[str, Any]:
        if not isinstance(self.algorithm, AlgorithmType):
            raise InputError(f"algorithm must be AlgorithmType.DIPOA or AlgorithmType.DIHOA, not {self.algorithm!r}")
        return {
            "algorithm": self.algorithm.name.lower(),
            "time_limit": self.time_limit,
            "rel_gap": self.relative_gap,
            "verbose": self.verbose,
            "big_m": None if self.ub == math.inf else self.ub,
        }


class ScotModel:
    """One node's part of a problem with at most `kappa` non-zeros. `rank` numbers the file that `create` writes."""

    def __init__(
        self, problem_name: str, rank: int, kappa: int, ptype: ProblemType = ProblemType.CLASSIFICATION
    ) -> None:
        self.name = problem_name
        self.rank = rank
        self.kappa = kappa
        self.ptype = ptype
        self._given: tuple[Any, Any, bool] | None = None

    def set_data(self, samples: Any, response: Any, normalized_data: bool = True) -> None:
        """Take a copy of the node's rows. `normalized_data` scales each row to unit length."""
        # A script may fill the same arrays again for its next node.
        self._given = (copy.deepcopy(samples), copy.deepcopy(response), normalized_data)
        check_early(self._data)

    def create(self, directory: str | os.PathLike[str] = "~/scotpy/inputs") -> Path:
        """Write the node's `.dist.json` file, for the command line, and return its path. `ScotPy` does not need it."""
        # On several ranks, an error from here on must end them all.
        world()
        data, folder = self._data(), Path(directory).expanduser()
        if os.sep in str(self.name):
            raise InputError(f"problem_name becomes part of a file's name, so it cannot hold {os.sep!r}")
        path = node_path(folder, self.name, whole_number(self.rank, "rank"))
        folder.mkdir(parents=True, exist_ok=True)
        write_node(path, self.name, data)
        return path

    def _data(self) -> NodeData:
        if not isinstance(self.ptype, ProblemType):
            raise InputError(f"ptype must be ProblemType.CLASSIFICATION or ProblemType.REGRESSION, not {self.ptype!r}")
        if self._given is None:
            raise InputError(f"the model of rank {self.rank} has no data; call set_data first")
        samples, response, normalize = self._given
        data = NodeData.checked(self.ptype.name.lower(), samples, response)
        if not normalize:
            return data
        lengths = np.hypot.reduce(data.samples, axis=1, keepdims=True, initial=0.0)
        return NodeData(data.kind, data.samples / np.where(lengths > 0, lengths, 1), data.response)


class ScotPy:
    """Solves one model together with those of the other MPI ranks, or a list of models in this process.

    After `run`, `result` holds the whole `scot.Result`.
    """

    def __init__(self, models: ScotModel | Sequence[ScotModel], settings: ScotSettings | None = None) -> None:
        self.models = models
        self.settings = ScotSettings() if settings is None else settings
        self.result: scot.Result | None = None

    def run(self) -> int | tuple[float, Array, float]:
        """For one model, the command line's exit code, which is 0 for optimal. For a list, `(objval, x, seconds)`."""
        if not isinstance(self.models, Sequence):
            return int(EXIT_CODES[self._solve([self.models], world()).status])
        result = self._solve(self.models, None)
        if result.status == scot.Status.UNBOUNDED or not math.isfinite(result.objective):
            raise ScotPyException(f"{result.status}: {result.message}")
        if result.status != scot.Status.OPTIMAL:
            warnings.warn(f"the answer is not proved optimal: {result.message}", stacklevel=2)
        return result.objective, result.x, result.seconds

    def _solve(self, models: Sequence[ScotModel], comm: Any) -> scot.Result:
        with connect(comm) as network:
            nodes, k = network.all_do(lambda: _nodes_and_k(models))
            keywords = network.all_do(lambda: self.settings._keywords())
            problem = scot.Problem(mean_losses(nodes, network), k)
        self.result = scot.solve(problem, comm=comm, **keywords)
        return self.result


def _nodes_and_k(models: Sequence[ScotModel]) -> tuple[list[NodeData], int]:
    if not models or not all(isinstance(model, ScotModel) for model in models):
        raise InputError("ScotPy needs a ScotModel, or a list of at least one")
    kappas = [whole_number(model.kappa, "kappa") for model in models]
    if len(set(kappas)) > 1:
        raise InputError(f"every model must have the same kappa, but they have {kappas}")
    return [model._data() for model in models], kappas[0]
