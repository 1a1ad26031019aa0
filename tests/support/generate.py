"""Seeded problems that mix every loss with constraints, groups, bad conditioning and uneven shards."""

import argparse
import collections
import contextlib
import sys
from functools import partial
from unittest import mock

import numpy as np

import scot
from enumeration import enumerate_supports
from forcing import forced_wide
from hard_cases import hard_case
from reference import all_values, check, random_case
from ruled import priced_case, ruled_case, solve_and_check_priced, solve_and_check_ruled
from scot._masters.native.guesses.guesser import Guesser


def _duplicate(case, rng):
    case.X[:, 1] = case.X[:, 0] * rng.choice([1, -2.5])


def _combination(case, rng):
    case.X[:, 2] = case.X[:, 0] - 0.5 * case.X[:, 1]


def _nearly_collinear(case, rng):
    case.X[:, 1] = case.X[:, 0] + 10.0 ** -rng.integers(3, 9) * case.X[:, 1]


def _zero_and_constant(case, rng):
    case.X[:, 0], case.X[:, -1] = 0, 3


def _low_rank(case, rng):
    case.X = case.X[:, :3] @ rng.normal(size=(3, case.X.shape[1])) / 2


def _scales(case, rng):
    scales = 10.0 ** rng.integers(-8, 9, size=case.X.shape[1])
    case.X *= scales
    if case.lower is not None:
        case.lower, case.upper = case.lower / scales, case.upper / scales
    if case.rows is not None:
        case.rows = case.rows * scales


def _offsets(case, rng):
    case.intercept = True
    case.X += 10.0 ** rng.integers(0, 7, size=case.X.shape[1])


def _binary(case, rng):
    case.X = (rng.uniform(0, 1.5, size=case.X.shape[1]) < case.X).astype(float)


def _exact_fit(case, rng):
    if case.loss == "squares":
        case.y = case.X[:, : case.k].sum(axis=1) + rng.choice([0, 1e-6]) * rng.normal(size=len(case.y))


def _target_scale(case, rng):
    if case.loss == "squares":
        case.y = case.y * 10.0 ** rng.integers(-5, 6)


def _weights(case, rng):
    case.weights = rng.choice([0, 0.5, 1, 4], size=len(case.y)) * 10.0 ** rng.integers(-4, 5)
    case.weights[:2] = case.weights.max() or 1


TWISTS = [
    _duplicate,
    _combination,
    _nearly_collinear,
    _zero_and_constant,
    _low_rank,
    _scales,
    _offsets,
    _binary,
    _exact_fit,
    _target_scale,
    _weights,
]


def mixed_case(seed):
    """A case, its rows for each node, and a description."""
    rng = np.random.default_rng([seed, 1])
    loss = str(rng.choice(["squares", "logistic", "poisson"], p=[0.5, 0.35, 0.15]))
    constrained, grouped = rng.random() < 0.35, rng.random() < 0.25
    n = int(rng.integers(3, 8 if constrained or loss != "squares" else 12))
    p = int(rng.choice([5, 12, 40, 200, 1500], p=[0.1, 0.15, 0.4, 0.25, 0.1]))
    k = int(rng.integers(n + 2) if rng.random() < 0.2 else rng.integers(1, n // 2 + 2))
    case = random_case(seed, loss, p=p, n=n, k=k, constrained=constrained, grouped=grouped)
    twists = [TWISTS[i] for i in sorted(rng.choice(len(TWISTS), size=rng.choice(3, p=[0.2, 0.6, 0.2]), replace=False))]
    if _offsets in twists:
        # Added to these, an offset would round away what the other twist made.
        twists = [_offsets, *(twist for twist in twists if twist in (_target_scale, _weights))]
    for twist in twists:
        twist(case, rng)
    shards = np.split(rng.permutation(p), np.sort(rng.integers(p + 1, size=rng.integers(4))))
    words = [loss, f"{p}x{n}", f"k={k}", f"ridge={case.ridge}", *(twist.__name__[1:] for twist in twists)]
    return case, shards, " ".join(words + ["constrained"] * constrained + ["grouped"] * grouped)


def poor_guesses():
    """The first guess is then the last features, whatever they are worth, so that only the search finds the optimum."""

    def last_features(_, region, *__):
        return tuple(sorted((*region.forced, *region.free[::-1][: region.fewest].tolist())))

    return mock.patch.multiple(Guesser, _guess=last_features, try_again=lambda *_: None)


def _check_best(case, shards, values, count, rounding, settings):
    """Under MPI, each rank takes its share of the shards."""
    comm, terms = settings.get("comm"), case.terms(shards)
    problem = case.problem(terms=terms if comm is None else terms[comm.rank :: comm.size])
    result = scot.solve(problem, rel_gap=1e-6, **settings)
    ranked = (
        scot.best_supports(problem, count, rel_gap=1e-6, **settings) if count and result.status == "optimal" else []
    )
    check(case, result, values[0], rel_gap=1e-6, rounding=rounding)
    if ranked and ranked[-1].status == "optimal":
        assert len(ranked) >= np.isfinite(values[:count]).sum(), "a runner-up is missing"
    for runner_up, value in zip(ranked, values, strict=False):
        check(case, runner_up, value, rel_gap=1e-6, rounding=rounding)
    return result


def solve_and_check(seed, **settings):
    """The heuristics alone would find most optima, so the runners-up are checked too: only valid bounds keep them."""
    case, shards, _ = mixed_case(seed)
    return _check_best(case, shards, all_values(case), 4, 1e-7, settings)


def solve_and_check_hard(seed, largest_k=6, **settings):
    """A third of the seeds get poor guesses, and a third are asked for their runners-up."""
    case, _ = hard_case(seed, largest_k=largest_k)
    shards = settings["comm"].size if "comm" in settings else 1 + seed % 2
    with poor_guesses() if seed % 3 == 1 else contextlib.nullcontext():
        return _check_best(case, shards, np.sort(enumerate_supports(case).values), 3 * (seed % 3 == 2), 1e-8, settings)


def solve_and_check_wide(seed, **settings):
    """A small case in the wide tree. One with no ridge gets one, as the tree needs, but for its first feature."""
    case, shards, _ = mixed_case(seed)
    if not case.ridge:
        spreads = np.sum((case.X - case.intercept * case.X.mean(axis=0)) ** 2, axis=0)
        case.ridge = np.append(0, np.where(spreads > 0, spreads, 1)[1:] * 10.0 ** -(seed % 4))
    with forced_wide(narrow=4 * (seed % 5 == 0)), poor_guesses() if seed % 3 == 1 else contextlib.nullcontext():
        return _check_best(case, shards, all_values(case), 4, 1e-7, settings)


def main():
    parser = argparse.ArgumentParser(description="Check seeded random problems against enumeration.")
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--small", action="store_true", help="3 to 11 features, with groups, weights and uneven shards")
    parser.add_argument("--largest-k", type=int, default=6, help="2 keeps the slower masters and primal solvers quick")
    parser.add_argument("--time-limit", type=float, default=20, help="a solve that meets it has only its bound checked")
    parser.add_argument("--wide", action="store_true", help="those small problems, forced into the wide tree")
    parser.add_argument("--rules", action="store_true", help="small problems with l0, min_abs, rules or a criterion")
    parser.add_argument("--priced", action="store_true", help="small problems with l0, all sizes in the wide tree")
    parser.add_argument("--mpi", action="store_true", help="share the rows among the ranks of mpiexec")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=TEXT", help="a setting of scot.solve")
    arguments = parser.parse_args()
    settings, outcomes = dict(pair.split("=") for pair in arguments.set), collections.Counter()
    hard = [partial(function, largest_k=arguments.largest_k) for function in (solve_and_check_hard, hard_case)]
    solve, make = (solve_and_check, mixed_case) if arguments.small else hard
    solve, make = (solve_and_check_wide, mixed_case) if arguments.wide else (solve, make)
    if arguments.rules:
        solve, make = partial(solve_and_check_ruled, wide=arguments.wide), ruled_case
    if arguments.priced:
        solve, make = solve_and_check_priced, priced_case
    speaks = True
    if arguments.mpi:
        from mpi4py import MPI

        settings["comm"], speaks = MPI.COMM_WORLD, MPI.COMM_WORLD.rank == 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        try:
            status = str(solve(seed, time_limit=arguments.time_limit, **settings).status)
            outcomes["beyond float64" if status == "numerical_error" else status] += 1
        except Exception as error:
            is_stopped = str(error).startswith("status time_limit")
            outcomes["stopped" if is_stopped else "unproved" if str(error).startswith("status") else "wrong"] += 1
            if speaks and not is_stopped:
                print(f"seed {seed}, {make(seed)[-1]}: {error!r}", flush=True)
    if speaks:
        print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    return int(outcomes["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
