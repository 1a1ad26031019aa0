"""Swaps of groups, against least squares on every choice."""

import itertools

import numpy as np
import pytest

from scot._masters.native.guesses.group_swaps import GroupSwaps

GROUP_OF = np.array([0, 0, 1, 2, 2, 2, 3, 4, 4, 5, 6, 6, 7, 3])


def gain_of(X, y, choice):
    columns = X[:, np.isin(GROUP_OF, choice)]
    return np.sum((columns @ np.linalg.lstsq(columns, y, rcond=None)[0]) ** 2)


@pytest.mark.parametrize("seed", range(5))
def test_no_swap_improves_its_choice_and_kicks_offer_new_ones(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(30, 14)) + rng.normal(size=(30, 1)), rng.normal(size=30)
    X[:, 1], X[:, 6] = X[:, 0], X[:, 2]
    X /= np.linalg.norm(X, axis=0)
    swaps = GroupSwaps(X.T @ y, X.T @ X, GROUP_OF, 3)
    chosen = swaps.improve([], 0).tolist()
    neighbours = [choice for choice in itertools.combinations(range(8), 3) if len({*choice} & {*chosen}) == 2]
    assert max(gain_of(X, y, choice) for choice in neighbours) <= gain_of(X, y, chosen) + 1e-6
    offers = [tuple(swaps.improve(chosen, 1)) for _ in range(4)]
    assert len({tuple(chosen), *offers}) == 5 and {len(set(offer)) for offer in offers} == {3}
