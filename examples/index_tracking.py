"""Follow an index of 40 shares with at most 6, none of them a tiny holding and at most 2 from any sector.

Run `python examples/index_tracking.py`.
"""

import numpy as np

import scot

SECTORS = 5


def market(shares=40, weeks=260, seed=0):
    """Weekly returns, driven by the market and by sectors; the index's returns; and each share's sector."""
    rng = np.random.default_rng(seed)
    sectors = np.arange(shares) % SECTORS
    common = rng.normal(0, 0.02, (weeks, 1)) * rng.uniform(0.7, 1.3, shares)
    returns = common + rng.normal(0, 0.012, (weeks, SECTORS))[:, sectors] + rng.normal(0, 0.02, (weeks, shares))
    return returns, returns @ rng.dirichlet(np.full(shares, 0.7)), sectors


def track(returns, index, sectors, k=6, min_weight=0.05, most_in_a_sector=2):
    """The objective is the sum of the squared weekly differences from the index."""
    rules = [scot.rules.count(np.flatnonzero(sectors == sector), high=most_in_a_sector) for sector in range(SECTORS)]
    return scot.portfolio.track(returns, index, k=k, min_weight=min_weight, rules=rules)


def main():
    returns, index, sectors = market()
    result = track(returns[:208], index[:208], sectors)
    print(f"{result.status}: {result.message}")
    for share in result.support:
        print(f"  {result.x[share]:6.1%} of share {share}, in sector {sectors[share]}")
    misses = returns @ result.x - index
    for name, weeks in {"the four years fitted": misses[:208], "the year after": misses[208:]}.items():
        print(f"yearly tracking error in {name}: {np.sqrt(52 * np.mean(weeks**2)):.2%}")


if __name__ == "__main__":
    main()
