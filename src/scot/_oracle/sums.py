"""What an oracle has learnt from the nodes. It is plain data, so it can be sent to a rank that has no rows."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

from scot._objectives.node import Expansion
from scot._objectives.pieces import Pieces
from scot._oracle.cluster import Cluster, Site
from scot._util.types import Array


class Traits(NamedTuple):
    """As on `Node`, but of a sum of nodes."""

    is_quadratic: bool
    is_squares: bool
    has_rows: bool
    #: Whether every node that is not quadratic is a smooth sum over rows, so that curvature can be certified.
    has_minorants: bool
    rows: int
    entries: int
    total_weight: float
    #: One for each node.
    least_values: tuple[float, ...]
    separation_value: float
    has_pieces: bool
    has_kinks: bool


#: How the nodes' traits combine. The others hold if they hold on all nodes.
_JOINS = {
    **dict.fromkeys(["rows", "entries", "total_weight"], sum),
    **{"least_values": tuple, "separation_value": min, "has_kinks": any},
}


@dataclass
class Sums:
    """Each is None until it is first asked for, and all but `squares` include the ridge."""

    traits: Traits
    value_at_zero: float | None = None
    scale: Array | None = None
    squares: Array | None = None
    at_zero: Expansion | None = None
    sketch: Expansion | None = None
    residual_root: Array | None = None
    pieces: Pieces | None = None

    @classmethod
    def start(cls, cluster: Cluster) -> Self:
        nodes = [node for rank in cluster.gather(_traits) for node in rank]
        joins: list[Any] = [_JOINS.get(name, all) for name in Traits._fields]
        traits = Traits(*(join(values) for join, *values in zip(joins, *nodes, strict=True)))
        cluster.rows, features = traits.rows, cluster.site.structure.features
        cluster.density = min(traits.entries / max(traits.rows * features, 1), 1.0)
        return cls(traits)

    def since(self, earlier: Self) -> Self:
        """Without what `earlier` had already."""
        return type(self)(self.traits, **{name: getattr(self, name) for name in self._known() - earlier._known()})

    def learn(self, news: Self) -> None:
        for name in news._known():
            setattr(self, name, getattr(news, name))

    def _known(self) -> set[str]:
        return {field.name for field in fields(self)[1:] if getattr(self, field.name) is not None}


def _traits(site: Site) -> list[Any]:
    """Plain tuples, which are shorter to send."""
    return [
        (
            *(
                node.is_quadratic,
                node.is_squares,
                node.has_rows,
                node.is_quadratic or (node.has_rows and not node.has_kinks),
            ),
            *(int(node.rows), int(node.entries), float(node.total_weight), node.least_value, node.separation_value),
            *(node.has_pieces, node.has_kinks),
        )
        for node in site.nodes
    ]
