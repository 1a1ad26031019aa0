"""Rules on which features may be chosen together, for `scot.Problem(rules=...)`.

Features are named by index or column name, and stand for their group. A chosen feature may still be zero, unless
`min_abs` forbids that. An included feature is always there: it is never counted, and costs nothing.
"""

from typing import Any

from scot._model.rules import Budget, Count, Requires, Rule

__all__ = ["budget", "count", "requires"]


def requires(feature: int | str, *others: int | str) -> Rule:
    """Choosing `feature` needs all the `others`."""
    return Requires(feature, others)


def count(features: Any = None, low: int = 0, high: int | None = None) -> Rule:
    """From `low` to `high` of these features are chosen. None stands for all features, and for no upper limit."""
    return Count(features, low, high)


def budget(costs: Any, limit: float) -> Rule:
    """The chosen features' costs sum to at most `limit`.

    `costs` has one for each feature, and a group pays for all of its own. A pandas series is matched to the columns by
    label.
    """
    return Budget(costs, limit)
