"""A session on the smaller problem that presolve leaves, whose results are the user's again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scot._model.result import Result
from scot._objectives.linear import Linear
from scot._solve.checkpoint import file
from scot._solve.checkpoint.identity import digests_of
from scot._solve.parts import choose_parts
from scot._solve.session import Session
from scot._solve.warm_start import read_warm_start
from scot._util.errors import InputError
from scot._util.files import is_stream
from scot._util.types import Array

if TYPE_CHECKING:
    from scot._solve.presolve.reduction import Reduction

type Restore = Callable[[Result], Result]


def presolved(session: Session) -> tuple[Session, Restore]:
    """Call on every rank."""
    if not _may_gain(session):
        return session, lambda result: result
    from scot._solve.presolve import terms as rewriting

    site, network, structure = session.site, session.site.network, session.site.structure
    terms = site.memory["terms"][0]
    if not all(network.all_gather(lambda: all(map(rewriting.can_be_rewritten, terms)))):
        return session, lambda result: result
    own = partial(rewriting.separable_parts, terms, site.nodes, structure.uncounted, structure.size)
    slope, curvature, coupled, (constant, *_) = network.all_sum(lambda: own().ravel(), 4 * structure.size).reshape(
        4, -1
    )
    curvature = curvature + structure.ridge
    # Ranks might round differently, so one decides.
    reduction = network.all_gather(lambda: None if network.rank else _reduce(session, slope, curvature, coupled))[0]
    if reduction is None:
        return session, lambda result: result

    kept, names = reduction.kept, session.feature_names
    labels = tuple(names[j] if names else f"x[{j}]" for j in kept.tolist())
    agreement = replace(session.agreement, shift=np.zeros(len(kept)), columns=labels)
    smaller = network.all_do(
        lambda: [new for pair in zip(terms, site.nodes, strict=True) for new in rewriting.rewritten(*pair, reduction)]
    )
    shared = network.all_do(
        lambda: [] if network.rank else rewriting.separable_terms(slope, curvature, constant, reduction)
    )
    smaller += shared or [Linear(np.zeros(len(kept)))] * (network.rank == 0 and not smaller)
    site = replace(
        site,
        structure=reduction.smaller(structure, curvature),
        nodes=network.all_do(lambda: [term._node(agreement) for term in smaller]),
        nodes_per_rank=network.all_gather(lambda: len(smaller)),
        memory={"terms": (smaller, agreement)},
    )
    restore, callback = partial(_restored, session, reduction), session.settings.callback
    settings = replace(
        session.settings,
        warm_start=network.all_do(lambda: None if network.rank else _start_in(session, reduction)),
        callback=callback and (lambda snapshot: callback(restore(snapshot))),
    )
    return replace(session, site=site, settings=settings, agreement=agreement, feature_names=labels), restore


def _may_gain(session: Session) -> bool:
    """The paper's methods work on the nodes as they were given."""
    structure, agreement, settings = session.site.structure, session.agreement, session.settings
    if not (len(structure.row_lower) or structure.norms) or agreement.intercept or "criterion" in session.request:
        return False
    if not (len(structure.uncounted) or ((structure.matrix != 0).sum(axis=1) == 1).any()):
        return False
    method = choose_parts(settings, session.site.node_count)
    is_native = method["master"] == "native" and method["primal"] != "rhadmm" and settings.topology is None
    return is_native and agreement.basis is None and agreement.lift is None


def _reduce(session: Session, slope: Array, curvature: Array, coupled: Array) -> Reduction | None:
    from scot._solve.presolve.reduction import reduce

    checkpoint = session.settings.checkpoint
    if checkpoint is not None and _was_saved_as_given(session, str(checkpoint)):
        return None
    # A checkpoint is of one problem, so a stop must not decide which.
    should_stop = session.site.should_stop if checkpoint is None else lambda: False
    return reduce(session.site.structure, slope, curvature, coupled > 0, should_stop)


def _was_saved_as_given(session: Session, name: str) -> bool:
    """As a release without presolve did."""
    if not Path(name).is_file() or is_stream(name):
        return False
    try:
        file.read(name, session.site.structure, digests_of(session))
    except InputError:
        return False
    return True


def _start_in(session: Session, reduction: Reduction) -> Array | list[int] | None:
    if (start := read_warm_start(session)) is None:
        return None
    return start[0][reduction.kept] if start[1] else np.flatnonzero(start[0][reduction.kept]).tolist()


def _restored(session: Session, reduction: Reduction, result: Result) -> Result:
    structure = session.site.structure
    x = reduction.restored(result.x, structure) if result.objective < np.inf else np.zeros(structure.size)
    counts = result.counts | {"eliminated": len(reduction.model.gone)}
    return replace(result, x=x, counts=counts, feature_names=session.feature_names)
