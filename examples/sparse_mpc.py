"""Sparse model predictive control: bring a chain of masses and springs to rest with few pushes.

At each step the controller plans at most k non-zero forces over its horizon, applies those of the first step, and
plans again. Run `python examples/sparse_mpc.py`.
"""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import Bounds

import scot

EFFORT_COST = 0.1
MAX_FORCE = 1.0


def chain(masses=3, seconds=0.5):
    """A and B of `next_state = A @ state + B @ forces`. The state is the positions, then the velocities."""
    one, zero = np.eye(masses), np.zeros((masses, masses))
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * one
    step = expm(seconds * np.block([[zero, one, zero], [springs, zero, one], [zero, zero, zero]]))
    return step[: 2 * masses, : 2 * masses], step[: 2 * masses, 2 * masses :]


def prediction(A, B, horizon):
    """The states over the horizon, stacked, are `drift @ state + response @ plan`."""
    powers = [np.linalg.matrix_power(A, t) for t in range(horizon + 1)]
    response = np.block([[powers[t - s] @ B if s <= t else 0 * B for s in range(horizon)] for t in range(horizon)])
    return np.vstack(powers[1:]), response


def control(A, B, state, k=3, horizon=6, steps=20):
    """Yield each step's state and the plan made there."""
    drift, response = prediction(A, B, horizon)
    inputs = B.shape[1]
    remaining = []
    for _ in range(steps):
        distance = scot.LeastSquares(response, -drift @ state)
        problem = scot.Problem(distance, k, ridge=EFFORT_COST, bounds=Bounds(-MAX_FORCE, MAX_FORCE))
        plan = scot.solve(problem, warm_start=remaining)
        yield state, plan
        state = A @ state + B @ plan.x[:inputs]
        remaining = [push - inputs for push in plan.support if push >= inputs]


def main():
    A, B = chain()
    print("step  distance from rest  forces")
    for step, (state, plan) in enumerate(control(A, B, np.array([1.0, -0.5, 1.5, 0.0, 0.0, 0.0]))):
        forces = " ".join(f"{force:6.2f}" if force else "     ." for force in plan.x[: B.shape[1]])
        print(f"{step:4}  {np.linalg.norm(state):18.4f}  {forces}")


if __name__ == "__main__":
    main()
