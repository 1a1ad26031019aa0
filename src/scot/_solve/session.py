"""Check the input on every rank, and set up what each of them holds during a solve."""

import hashlib
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import astuple, dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from scot._model.answer import Answer
from scot._model.problem import (
    Problem,
    column_labels,
    feature_count,
    feature_names,
    structure_of,
    terms_of,
    vector_labels,
)
from scot._model.settings import Settings
from scot._model.structure import Structure
from scot._network.connect import connect
from scot._network.hypergraph import Hypergraph
from scot._network.network import Network
from scot._objectives.node import Node
from scot._objectives.term import Agreement, Survey
from scot._oracle.cluster import Site
from scot._solve.agree import agree
from scot._solve.outputs import widened
from scot._solve.stop import Stop
from scot._util.errors import InputError
from scot._util.labels import places_of
from scot._util.resources import default_threads
from scot._util.stoppable import stopping_when
from scot._util.threads import one_blas_thread
from scot._util.types import Array

#: Data up to this size, on one rank, is also kept by columns, which makes a fit on a few of them much faster.
MOST_COPIED_BYTES = 48e6
#: Settings that may differ between ranks. Where they steer the search, rank 0's count.
_PRIVATE_SETTINGS = ("comm", "threads", "verbose", "callback", "warm_start", "checkpoint", "certificate")


@dataclass(frozen=True)
class Session:
    site: Site
    settings: Settings
    agreement: Agreement
    feature_names: tuple[str, ...] | None
    stop: Stop
    request: Mapping[str, Any]

    @property
    def features(self) -> int:
        """The user's. The structure has one for each variable that these have."""
        return len(self.agreement.shift)

    def from_user(self, result: Answer, name: str) -> Array:
        """A result's coefficients and intercept, in the solver's variables. Features are matched by name."""
        agreement, basis = self.agreement, self.agreement.basis
        if len(result.x) != self.features:
            raise InputError(f"{name} has {len(result.x)} features, but the problem has {self.features}")
        if result.x.shape != (shape := (self.features, *(() if basis is None else basis.shape[:1]))):
            raise InputError(f"{name} has an x of shape {result.x.shape}, but the problem's has shape {shape}")
        order = places_of(self.feature_names or (), result.feature_names or (), name)
        x = result.x if order is None else result.x[order]
        if agreement.intercept:
            x = np.concatenate([x, [result.intercept - agreement.target_shift + agreement.shift @ x]])
        return x + 0.0 if basis is None else (x @ basis).ravel()


class _Description(NamedTuple):
    surveys: list[Survey]
    #: The labels of its terms' columns, and those that stand in if no rank has any.
    labels: tuple[Hashable, ...]
    spare_labels: tuple[Hashable, ...]


@contextmanager
def open_session(
    problem: Problem, given_settings: Mapping[str, Any], request: Callable[[], Mapping[str, Any]] = dict
) -> Iterator[Session]:
    """Call on every rank. `request` checks the caller's other arguments, and returns those that ranks must agree on."""
    with connect(given_settings.get("comm")) as network:
        stop = Stop(network)
        with stop.catching_signals(), one_blas_thread, stopping_when(stop):
            yield _prepare(problem, given_settings, request, network, stop)


def _prepare(
    problem: Problem,
    given_settings: Mapping[str, Any],
    request: Callable[[], Mapping[str, Any]],
    network: Network,
    stop: Stop,
) -> Session:
    settings = network.all_do(lambda: Settings.from_mapping(given_settings))
    stop.limit_to(settings.time_limit)
    builders: list[Callable[[Agreement], Node]] = []

    def describe() -> _Description:
        terms = terms_of(problem)
        if terms:
            feature_count(terms)
        prepared = [term._prepare() for term in terms]
        builders.extend(build for _, build in prepared)
        return _Description([survey for survey, _ in prepared], column_labels(terms), vector_labels(terms))

    descriptions = network.all_gather(describe)
    features, labels = _common_columns(descriptions)
    structure = network.all_do(lambda: structure_of(problem, features, labels, settings.big_m))
    asked = network.all_do(request)
    if network.size > 1:
        network.all_do(lambda: Hypergraph.of(settings.topology, sum(len(rank.surveys) for rank in descriptions)))
        _check_same(network.all_gather(lambda: {**_summary(structure, settings), **asked}))

    threads = settings.threads or default_threads(network.neighbours, network.cores)
    agreement = replace(
        agree([survey for rank in descriptions for survey in rank.surveys], structure.has_intercept),
        threads=threads,
        may_copy=sum(survey.dense_bytes for survey in descriptions[network.rank].surveys) <= MOST_COPIED_BYTES,
        should_stop=stop,
        columns=labels,
    )
    structure = widened(structure, agreement)
    nodes = network.all_do(lambda: [build(agreement) for build in builders])
    site = Site(network, structure, nodes, [len(rank.surveys) for rank in descriptions], threads, stop)
    site.memory["terms"] = terms_of(problem), agreement
    return Session(site, settings, agreement, feature_names(labels), stop, asked)


def _common_columns(descriptions: list[_Description]) -> tuple[int, tuple[Hashable, ...]]:
    counts = {number: rank.surveys[0].features for number, rank in enumerate(descriptions) if rank.surveys}
    labels = {number: rank.labels for number, rank in enumerate(descriptions) if rank.labels}
    if not counts:
        raise InputError("the objective has no terms")
    first = min(counts)
    for number, count in counts.items():
        if count != counts[first]:
            raise InputError(f"rank {number} has {count} features, but rank {first} has {counts[first]}")
    for number in labels:
        if labels[number] != labels[min(labels)]:
            raise InputError(f"rank {number}'s columns differ from rank {min(labels)}'s in their names or their order")
    candidates = [*labels.values(), *(rank.spare_labels for rank in descriptions)]
    return counts[first], next(filter(None, candidates), ())


def _summary(structure: Structure, settings: Settings) -> dict[str, Any]:
    def digest(*arrays: np.typing.NDArray[Any]) -> bytes:
        checksum = hashlib.sha256()
        for array in arrays:
            checksum.update(np.add(array, 0, order="C"))  # Adding turns -0.0 into 0.0.
        return checksum.digest()

    shared = {
        field.name: getattr(settings, field.name) for field in fields(settings) if field.name not in _PRIVATE_SETTINGS
    }
    if settings.topology is not None:
        shared["topology"] = [sorted(map(int, edge)) for edge in settings.topology]
    ridge = structure.ridge[: structure.features]
    rules, entries = structure.rules, structure.matrix.nonzero()
    values = structure.matrix[entries] if len(entries[0]) else np.empty(0)
    return shared | {
        "certificate": settings.certificate is not None,
        "k": structure.k,
        "ridge": float(ridge[0]) if (ridge == ridge[0]).all() else digest(ridge),
        "intercept": structure.has_intercept,
        "bounds": digest(structure.lower, structure.upper),
        "constraints": digest(*entries, values, structure.row_lower, structure.row_upper),
        "norm constraints": digest(*(np.array(part) for norm in structure.norms for part in astuple(norm))),
        "groups or include": digest(structure.group_of),
        "l0": 0.0 if (l0 := structure.l0) is None else float(l0[0]) if (l0 == l0[0]).all() else digest(l0),
        "min_abs": b"" if structure.min_abs is None else digest(structure.min_abs),
        "rules": b"" if rules is None else digest(*(np.array(part) for row in rules.stated for part in row[:3])),
    }


def _check_same(summaries: list[dict[str, Any]]) -> None:
    for rank, summary in enumerate(summaries):
        for name, value in summary.items():
            if value != (first := summaries[0].get(name)):
                values = "" if bytes in (type(value), type(first)) else f": {value!r} against {first!r}"
                raise InputError(f"rank {rank} differs from rank 0 in {name}{values}")
