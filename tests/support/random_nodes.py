"""Search random nodes of a problem to their ends, and check every bound against the values of all supports."""

import numpy as np

from enumeration import enumerate_supports
from nodes import ceilings, engine_parts, idle_search, root_of


class Nodes:
    """A problem with the value of each of its supports, and a search whose cutoff the test sets."""

    def __init__(self, case, search, known=None):
        """`known` has the supports and the highest valid bound on each, if the case cannot be enumerated."""
        self.search, self.models, self.guesses = engine_parts(search)
        self.supports, values, self.points = (*known, None) if known else enumerate_supports(case)
        self.values = values if known else ceilings(case, values)
        self._numbers = {tuple(support): number for number, support in enumerate(self.supports.tolist())}
        self.root = root_of(search)
        self.guesses.seed()
        # With one support wanted, a copy of a column could be discarded for its equal.
        search.count = 2

    def at_random(self, count):
        """Nodes, the root first, each with the cutoff set for it."""
        rng = np.random.default_rng(0)
        for number in range(count):
            order, budget = rng.permutation(self.root.free), self.root.most
            forced, dropped = rng.integers([max(budget - 2, 1), max((len(order) - budget) // 2, 1)]) * (number > 0)
            node = self.root.narrowed(order[:forced], order[forced + dropped :])
            values = np.sort(self.values[self.inside(node) & np.isfinite(self.values)])
            level = values[min(rng.choice([0, 0, 2, 9]), len(values) - 1)] if len(values) else np.inf
            self.search.cutoff = level + 1e-8 * abs(level)
            yield node

    def inside(self, node):
        has_forced = np.isin(self.supports, node.forced).sum(axis=1) == len(node.forced)
        return has_forced & np.isin(self.supports, [*node.forced, *node.free]).all(axis=1)

    def wanted(self, node):
        return self.inside(node) & (self.values < self.search.cutoff)

    def check_bounds(self, supports, bounds):
        """Returns the supports' numbers. A bound claims nothing above the cutoff."""
        numbers = [self._numbers[tuple(support)] for support in supports.tolist()]
        assert (np.minimum(bounds, self.search.cutoff) <= self.values[numbers]).all()
        return numbers

    def check_search(self, kinds, root):
        """Search a node to its end, and return the share of its supports that were pruned."""
        trees = [kind(self.search, self.models, self.guesses) for kind in kinds]
        waiting, is_reported = [root], np.zeros(len(self.values), dtype=bool)
        while waiting:
            node = waiting.pop()
            assert node.bound <= self.values[self.wanted(node)].min(initial=np.inf)
            if not 0 < node.most < len(node.free):
                is_reported |= self.inside(node)
                continue
            attempts = (tree.open(node) for tree in trees if tree.suits(node))
            opened = next(opened for opened in attempts if opened is not None)
            waiting += opened if isinstance(opened, list) else self._run(opened, is_reported)
        assert not (self.wanted(root) & ~is_reported).any()
        return 1 - is_reported.sum() / self.inside(root).sum()

    def _run(self, subtree, is_reported):
        """Returns the nodes at which the tree got stuck."""
        tree, stuck, is_open = subtree.tree, [], self.wanted(subtree.region)
        while True:
            supports, bounds = subtree.take_candidates()
            if subtree.screen is not None and len(supports):
                self.check_bounds(supports, subtree.screen(subtree, supports, bounds)[0])
            is_reported[self.check_bounds(supports, bounds)] = True
            if tree.is_stuck:
                stuck.append(subtree.take_stuck())
                is_open &= ~self.inside(stuck[-1])
            assert tree.bound <= self.values[is_open & ~is_reported].min(initial=np.inf)
            if not tree.open_nodes:
                return stuck
            tree.run(self.search.cutoff, np.inf, 1 + is_reported.sum() // 4)


def pruned_share(case, kinds, count):
    with idle_search(case.problem()) as search:
        nodes = Nodes(case, search)
        return np.mean([nodes.check_search(kinds, node) for node in nodes.at_random(count)])
