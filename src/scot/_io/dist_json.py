"""The `.dist.json` files of the paper's authors, one for each node, and the objective that they stand for."""

import json
import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from scot._io.bytes.source import open_source, reading
from scot._network.network import Network
from scot._objectives.least_squares import LeastSquares
from scot._objectives.logistic import Logistic
from scot._objectives.term import Term
from scot._util.checks import check_memory, finite_array, finite_vector
from scot._util.errors import InputError
from scot._util.files import write_atomically
from scot._util.json_text import parse_object
from scot._util.types import Array

CLASSIFICATION, REGRESSION = "classification", "regression"

#: The authors' package has written both numbers for the same layout.
_VERSIONS = ("0.1", "1.0.0")
#: Memory for each byte of the file, while its numbers are Python objects.
_PARSING_OVERHEAD = 8


@dataclass(frozen=True)
class NodeData:
    kind: str
    samples: Array
    response: Array

    @classmethod
    def checked(cls, kind: Any, samples: Any, response: Any) -> Self:
        if kind not in (CLASSIFICATION, REGRESSION):
            raise InputError(f"type must be {CLASSIFICATION!r} or {REGRESSION!r}, not {reprlib.repr(kind)}")
        samples = finite_array(samples, "samples")
        if samples.ndim != 2 or not samples.size:
            raise InputError(f"samples must have at least one row and one column, but its shape is {samples.shape}")
        response = finite_vector(response, "response", len(samples))
        if kind == CLASSIFICATION and len(stray := np.flatnonzero((response != 0) & (response != 1))):
            raise InputError(f"labels must be 0 or 1, but response holds {response[stray[0]]:g} at index {stray[0]}")
        return cls(kind, samples, response)

    def mean_loss(self) -> Term:
        """The node's mean log loss, or half its mean squared error."""
        weights = np.full(len(self.response), 1 / len(self.response))
        if self.kind == CLASSIFICATION:
            return Logistic(self.samples, self.response, weights)
        return LeastSquares(self.samples, self.response, weights / 2)


def mean_losses(nodes: Sequence[NodeData], network: Network) -> list[Term]:
    """The terms of this rank's nodes, once all ranks have agreed on the kind of problem."""
    kinds = [kind for listed in network.all_gather(lambda: [node.kind for node in nodes]) for kind in listed]
    for node, kind in enumerate(kinds):
        if kind != kinds[0]:
            raise InputError(f"node {node} holds a {kind} problem, but node 0 holds a {kinds[0]} problem")
    return [node.mean_loss() for node in nodes]


def node_path(folder: Path, name: str, node: int) -> Path:
    return folder / f"node_{node}_{name}.dist.json"


def node_count(folder: Path, name: str) -> int:
    """One more than the highest node of problem `name` that has a file in `folder`."""
    pattern = re.compile(r"node_([0-9]+)_(.*)\.dist\.json")
    with reading(str(folder), "a folder"):
        found = [match for path in folder.iterdir() if (match := pattern.fullmatch(path.name))]
    if nodes := [int(match[1]) for match in found if match[2] == name]:
        return max(nodes) + 1
    others = ", ".join(sorted({match[2] for match in found}))
    raise InputError(
        f"there is no {node_path(folder, name, 0)}" + (f"; the problems there are {others}" * bool(others))
    )


def read_node(path: Path) -> NodeData:
    source = open_source(str(path))
    with reading(str(path), "JSON"):
        check_memory(_PARSING_OVERHEAD * source.size, f"reading {path}", "split it among more nodes")
        fields = parse_object(source.head(source.size), str(path))
    try:
        return _node_data(fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_node(path: Path, name: str, data: NodeData) -> None:
    heading = {"name": name, "version": _VERSIONS[0], "type": data.kind}
    fields = heading | {"samples": data.samples.tolist(), "response": data.response.tolist()}
    write_atomically(str(path), json.dumps(fields, allow_nan=False).encode())


def _node_data(fields: dict[str, Any]) -> NodeData:
    if (version := fields.get("version", _VERSIONS[0])) not in _VERSIONS:
        raise InputError(f"its version is {reprlib.repr(version)}, but SCOT reads version {_VERSIONS[0]!r}")
    for key in ("type", "samples", "response"):
        if key not in fields:
            raise InputError(f"{key!r} is missing")
    rows = fields["samples"]
    if not isinstance(rows, list):
        raise InputError(f"samples must be a list of rows, not {reprlib.repr(rows)}")
    for number, row in enumerate(rows):
        _check_numbers(row, f"samples[{number}]")
        if len(row) != len(rows[0]):
            raise InputError(f"samples[{number}] has {len(row)} values, but samples[0] has {len(rows[0])}")
    _check_numbers(fields["response"], "response")
    try:
        return NodeData.checked(str(fields["type"]).strip().lower(), rows, fields["response"])
    except OverflowError:
        raise InputError("a number is too large for double precision") from None


def _check_numbers(values: Any, what: str) -> None:
    """NumPy would read a string such as "1.234" without asking what its point means."""
    numbers = {int, float, bool}
    if not isinstance(values, list):
        raise InputError(f"{what} must be a list of numbers, not {reprlib.repr(values)}")
    if not numbers.issuperset(map(type, values)):
        place = next(place for place, value in enumerate(values) if type(value) not in numbers)
        found = "null" if values[place] is None else reprlib.repr(values[place])
        raise InputError(f"{what}[{place}] must be a number, not {found}")
