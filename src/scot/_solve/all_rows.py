"""`share="rows"`: give every rank a copy of all terms, so that it can run any tree on its own."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from scot._network.network import OneProcess
from scot._objectives.least_squares import LeastSquares
from scot._objectives.linear import Linear
from scot._objectives.logistic import Logistic
from scot._objectives.poisson import Poisson
from scot._objectives.quadratic import Quadratic
from scot._objectives.rows import RowLoss
from scot._objectives.term import Term
from scot._oracle.cluster import Site
from scot._solve.session import MOST_COPIED_BYTES
from scot._util.checks import check_memory
from scot._util.errors import InputError

#: The rows are held as they were sent, as they arrived, and stacked.
_COPIES = 3
#: Sums over rows, with nothing else to a term, so that stacking their rows changes nothing.
_STACKABLE, _PARTS = (LeastSquares, Logistic, Poisson), {"X", "y", "weights"}


def copy_all_rows(site: Site) -> Site:
    """A task. Returns a site that stands alone, which it also leaves in this one's memory."""
    network, (terms, agreement) = site.network, site.memory["terms"]
    for term in terms:
        if not isinstance(term, RowLoss | Quadratic | Linear):
            raise InputError(f"share='rows' cannot copy a {type(term).__name__} term to other ranks; leave it out")
    entries = float(network.all_sum(lambda: np.array([sum(node.entries for node in site.nodes)], float), 1)[0])
    advice = "leave out share='rows', or start fewer ranks on each machine"
    check_memory(_COPIES * 8 * entries * network.neighbours, "a copy of all rows on every rank", advice)
    everyones = [term for rank in network.all_gather(lambda: terms) for term in rank]
    agreement = replace(agreement, may_copy=8 * entries <= MOST_COPIED_BYTES)
    stacked = [term for kind, run in groupby(everyones, _kind) for term in _stacked(kind, list(run))]
    nodes, memory = [term._node(agreement) for term in stacked], {"terms": (stacked, agreement)}
    alone = OneProcess(network.neighbours)
    whole = replace(site, network=alone, nodes=nodes, nodes_per_rank=[len(nodes)], memory=memory)
    site.memory["all rows"] = whole
    return whole


def _kind(term: Term) -> type[RowLoss] | None:
    given = {name for name, value in vars(term).items() if value is not None} - {"_labels"}
    return next((kind for kind in _STACKABLE if type(term) is kind and given <= _PARTS), None)


def _stacked(kind: type[RowLoss] | None, terms: list[RowLoss]) -> list[RowLoss]:
    """Each node costs a call in every request, and there may be one from each of a thousand ranks."""
    if kind is None or len(terms) == 1:
        return terms
    parts = [term._checked()[:3] for term in terms]
    Xs, ys, weights = zip(*([part for part in parts if len(part[2])] or parts[:1]), strict=True)
    if len({isinstance(X, np.ndarray) for X in Xs}) > 1 or len({np.asarray(y).dtype.kind for y in ys}) > 1:
        return terms
    from scipy import sparse

    X = np.vstack(Xs) if isinstance(Xs[0], np.ndarray) else sparse.vstack(Xs, format="csr")
    return [kind(X, np.concatenate(ys), np.concatenate(weights))]
