"""Why a problem with rules has no solution, where a few of them alone show it."""

from collections.abc import Sequence

from scot._masters.native.region import Region
from scot._model.rule_rows import Row, RuleRows
from scot._model.structure import Structure

#: Among more rules or sizes than this, the culprits are not sought.
_MOST_TRIED = 200


def contradiction(structure: Structure, k: int) -> str:
    stated = structure.rules.stated if structure.rules else ()
    names = list(dict.fromkeys(row.name for row in stated))
    if not names or not _is_plainly_impossible(stated, structure, k):
        limits = ["the constraints"] * structure.is_constrained + ["the rules"] * bool(names)
        return f"no choice of at most {k} meets {' and '.join(limits + ['min_abs'] * (structure.min_abs is not None))}"
    for name in names[:_MOST_TRIED]:
        if (rest := [row for row in stated if row.name != name]) and _is_plainly_impossible(rest, structure, k):
            stated = rest
    culprits = list(dict.fromkeys(row.name for row in stated))
    with_k = "" if _is_plainly_impossible(stated, structure, structure.group_count) else f" with k = {k}"
    with_bounds = ", given the features whose bounds exclude zero" if structure.required else ""
    return f"{' and '.join(culprits[:10])} cannot {'all ' * (len(culprits) > 1)}be met{with_k}{with_bounds}"


def _is_plainly_impossible(rows: Sequence[Row], structure: Structure, k: int) -> bool:
    rules, root = RuleRows(rows, structure.group_count), Region.root(structure, k, k)
    budgets = range(max(rules.fewest - len(root.forced), 0), min(rules.most, k) + 1 - len(root.forced))
    return len(budgets) <= _MOST_TRIED and not any(rules.deduce(root.forced, root.free, n, n) for n in budgets)
