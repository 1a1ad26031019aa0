"""Rebalance a portfolio of at most 8 shares each month, with trading costs, a cap on risk and limits on the sectors.

Run `python examples/rebalancing.py`.
"""

import numpy as np

import scot

SECTOR_LIMITS = {"banks": (0.1, 0.35), "energy": (None, 0.2), "health": (0.1, 0.35), "software": (None, 0.35)}
#: Trading days in a month, and in the history from which each month's estimates are made.
MONTH, HISTORY = 21, 504
#: For each unit of weight that is bought or sold.
COST = 0.002


def market(shares=40, months=12, seed=0):
    """Daily returns, driven by the market and by sectors, and each share's sector."""
    rng = np.random.default_rng(seed)
    days, places = HISTORY + months * MONTH, np.arange(shares) % len(SECTOR_LIMITS)
    common = (
        rng.normal(0, 0.007, (days, 1)) * rng.uniform(0.6, 1.3, shares) + rng.normal(0, 0.005, (days, 4))[:, places]
    )
    own = rng.normal(rng.normal(4e-4, 4e-4, shares), rng.uniform(0.007, 0.015, shares), (days, shares))
    return common + own, np.array(list(SECTOR_LIMITS))[places]


def rebalance(returns, sectors, cost=COST):
    """Yields each month's weights. The portfolio starts from cash."""
    held = np.zeros(len(sectors))
    for today in range(HISTORY, len(returns), MONTH):
        past = returns[today - HISTORY : today]
        result = scot.portfolio.optimize(
            MONTH * np.cov(past, rowvar=False),
            MONTH * past.mean(axis=0),
            k=8,
            goal="return",
            max_risk=0.04,
            max_weight=0.25,
            previous=held,
            costs=cost,
            sectors=sectors,
            sector_limits=SECTOR_LIMITS,
        )
        if result.status != "optimal":
            raise SystemExit(result.message)
        yield result.x
        held = drifted(result.x, returns[today : today + MONTH])[0]


def drifted(weights, returns):
    """The weights after these days, and the portfolio's return over them."""
    values = weights * np.prod(1 + returns, axis=0)
    return values / values.sum(), values.sum() - 1


def main():
    returns, sectors = market()
    held, wealth = np.zeros(len(sectors)), 1.0
    print("month  traded  return  shares")
    for month, weights in enumerate(rebalance(returns, sectors)):
        traded = np.abs(weights - held).sum()
        held, gain = drifted(weights, returns[HISTORY + month * MONTH :][:MONTH])
        wealth *= 1 + gain - COST * traded
        print(f"{month + 1:5}  {traded:6.1%}  {gain - COST * traded:6.1%} ", *np.flatnonzero(weights))
    print(f"after costs, the year returned {wealth - 1:.1%}")


if __name__ == "__main__":
    main()
