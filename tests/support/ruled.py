"""Random problems with `l0`, `min_abs`, rules or a criterion, and their optima by enumerating every size."""

import contextlib
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

import scot
from forcing import forced_wide
from reference import Case, fit, random_case


@dataclass
class Ruled:
    """A rule is the name of a function of `scot.rules`, followed by its arguments."""

    case: Case
    l0: float = 0.0
    min_abs: np.ndarray | float = 0.0
    rules: list = field(default_factory=list)

    def problem(self, nodes=1, terms=None):
        rules = [getattr(scot.rules, name)(*arguments) for name, *arguments in self.rules]
        return replace(self.case.problem(nodes, terms), l0=self.l0, min_abs=self.min_abs, rules=rules)

    def allows(self, choice):
        """`choice` is a list of groups, each a list of features."""
        chosen = set(itertools.chain(*choice))
        present = chosen | set(self.case.include)

        def meets(name, first, *rest):
            if name == "requires":
                return first not in present or present >= set(rest)
            if name == "budget":
                return sum(first[j] for j in chosen) <= rest[0] + 1e-9
            count = sum(first is None or not set(first).isdisjoint(group) for group in choice)
            return rest[0] <= count and (rest[1] is None or count <= rest[1])

        return all(meets(*rule) for rule in self.rules)

    def choices(self):
        groups = self.case.counted_groups()
        sizes = range(len(groups) + 1 if self.case.k is None else self.case.k + 1)
        return [choice for size in sizes for choice in itertools.combinations(groups, size) if self.allows(choice)]

    def value(self, choice):
        """Without the price. Every sign of every feature that has a least size is tried."""
        case, n = self.case, self.case.X.shape[1]
        least, features = np.broadcast_to(self.min_abs, n), list(itertools.chain(*choice))
        sized, values = [j for j in features if least[j]], [np.inf]
        for signs in itertools.product((1, -1), repeat=len(sized)):
            lower = np.full(n, -np.inf) if case.lower is None else case.lower.astype(float)
            upper = np.full(n, np.inf) if case.lower is None else case.upper.astype(float)
            for j, sign in zip(sized, signs, strict=True):
                lower[j], upper[j] = (
                    (max(lower[j], least[j]), upper[j]) if sign > 0 else (lower[j], min(upper[j], -least[j]))
                )
            if (lower <= upper).all():
                boxed = replace(case, lower=lower, upper=upper) if sized else case
                values.append(fit(boxed, sorted([*case.include, *features])))
        return min(values)

    def best_scores(self, count, score=None):
        """`score` takes a value and its choice. Signs are only tried where a choice could rank without them."""
        score, best = score or (lambda value, choice: value + self.l0 * len(choice)), [np.inf] * count
        plain = replace(self, min_abs=0.0)
        for relaxed, choice in sorted((score(plain.value(choice), choice), choice) for choice in self.choices()):
            if relaxed < best[-1]:
                best = sorted([*best, score(self.value(choice), choice) if np.any(self.min_abs) else relaxed])[:count]
        return best

    def explanations(self, x):
        """The allowed choices that `x` could be a point of."""
        least, used = np.broadcast_to(self.min_abs, len(x)), set(np.flatnonzero(x)) - set(self.case.include)
        flat = [(choice, list(itertools.chain(*choice))) for choice in self.choices()]
        return [choice for choice, held in flat if used <= set(held) and (np.abs(x[held]) >= least[held]).all()]

    def check(self, result, best):
        if result.status == "infeasible":
            assert best == np.inf, f"called infeasible, but {best} is feasible"
            return
        slack = 1e-7 * abs(result.objective)
        assert result.lower_bound <= best + slack, f"bound {result.lower_bound} is above {best}"
        assert result.status == "optimal", f"status {result.status}, at gap {result.gap}: {result.message}"
        assert self.case.is_feasible(result.x) and result.gap <= 1e-6
        value = self.case.value(result.x, result.intercept)
        totals = [value + self.l0 * len(choice) for choice in self.explanations(result.x)]
        assert np.isclose(totals, result.objective, rtol=1e-7, atol=0).any(), f"{result.objective} is none of {totals}"


def criterion_score(case, criterion, message=""):
    """Up to a constant, and with parameters counted as the result's message says."""
    rows, groups = len(case.y), len(case.counted_groups())

    def rank(features):
        design = np.c_[np.ones((rows, int(case.intercept))), case.X[:, [*case.include, *features]]]
        return np.linalg.matrix_rank(design) if design.size else 0

    def score(value, choice):
        misfit = rows * math.log(value) if case.loss == "squares" else 2 * value
        parameters = rank(itertools.chain(*choice)) - rank([])
        parameters = max(parameters, len(choice)) if "counts as a parameter at least" in message else parameters
        price = (2 if criterion == "aic" else math.log(rows)) * parameters
        return misfit + price + 2 * math.log(math.comb(groups, len(choice))) * (criterion == "ebic")

    return score


def random_rule(rng, n):
    some, kind = rng.choice(n, size=rng.integers(2, 5), replace=False).tolist(), rng.integers(5)
    low = int(rng.integers(3))
    if kind < 2:
        return "requires", *some[:3]
    if kind < 4:
        return "count", some if kind == 2 else None, low, rng.choice([None, low, low + 1, low + 2])
    return "budget", rng.choice([0, 0.1, 0.2, 0.7, -0.1], size=n), rng.choice([0.3, 0.9])


def ruled_case(seed):
    """A problem, the criterion that it is to be selected by, if any, and a description."""
    rng = np.random.default_rng([seed, 2])
    loss = str(rng.choice(["squares", "logistic", "poisson"], p=[0.6, 0.25, 0.15]))
    constrained, grouped, sized, priced = rng.random(4) < [0.3, 0.3, 0.4, 0.5]
    n = int(rng.integers(4, 7 if constrained or sized or loss != "squares" else 10))
    k = int(rng.integers(1, n))
    case = random_case(seed, loss, p=int(rng.choice([60, 300])), n=n, k=k, constrained=constrained, grouped=grouped)
    case.k = None if rng.random() < 0.5 else k
    if rng.random() < 0.15:
        case.X[:, 1] = case.X[:, 0]
    ruled = Ruled(case, rules=[random_rule(rng, n) for _ in range(rng.integers(not (sized or priced), 4))])
    if sized:
        ruled.min_abs = rng.choice([0.0, 0.1, 0.4], size=n) if rng.random() < 0.5 else rng.choice([0.05, 0.25, 0.6])
    criterion = str(rng.choice(["aic", "bic", "ebic"])) if priced and rng.random() < 0.5 else None
    if criterion:
        case.ridge = 0.0
    elif priced:
        ruled.l0 = float(10 ** rng.uniform(-1, 1.3))
    words = [loss, f"n={n} k={case.k} {criterion} l0={ruled.l0:.3g} min_abs={ruled.min_abs} {ruled.rules}"]
    return ruled, criterion, " ".join(words + ["constrained"] * int(constrained) + ["grouped"] * int(grouped))


def solve_and_check_ruled(seed, wide=False, **settings):
    """The runners-up are checked too, since only valid bounds keep them. Under MPI each rank takes a shard."""
    ruled, criterion, _ = ruled_case(seed)
    case, comm = ruled.case, settings.get("comm")
    if wide and not criterion:
        case.ridge = case.ridge or 1.0
    problem = ruled.problem(1 + seed % 2, None if comm is None else [case.terms(comm.size)[comm.rank]])
    with forced_wide(narrow=3 * (seed % 5 == 0)) if wide else contextlib.nullcontext():
        if criterion:
            return _select_and_check(ruled, criterion, scot.select(problem, criterion, **settings))
        result = scot.solve(problem, rel_gap=1e-6, **settings)
        ranked = scot.best_supports(problem, 3, rel_gap=1e-6, **settings)
    best = ruled.best_scores(3)
    ruled.check(result, best[0])
    assert len(ranked) >= np.isfinite(best).sum()
    for runner_up, value in zip(ranked, best, strict=False):
        ruled.check(runner_up, value)
    return result


def priced_case(seed):
    """`l0` alone, with no more rows than features, so that the wide tree takes all sizes at once."""
    rng = np.random.default_rng([seed, 3])
    loss, n = str(rng.choice(["squares", "logistic", "poisson"], p=[0.6, 0.25, 0.15])), int(rng.integers(6, 9))
    constrained, grouped, intercept = map(bool, rng.random(3) < 0.3)
    fields = {"constrained": constrained, "grouped": grouped, "intercept": intercept and loss == "squares"}
    case = random_case(seed, loss, p=n, n=n, k=int(rng.integers(2, n)), ridge=10 ** rng.uniform(-2, 1.5), **fields)
    case.k = None if rng.random() < 0.6 else case.k
    if rng.random() < 0.2:
        case.X[:, 1] = case.X[:, 0]
    ruled = Ruled(case, l0=float(10 ** rng.uniform(-2, 0.7)))
    return ruled, f"{loss} n={n} k={case.k} ridge={case.ridge:.3g} l0={ruled.l0:.3g} {fields}"


def solve_and_check_priced(seed, **settings):
    ruled, comm = priced_case(seed)[0], settings.get("comm")
    problem = ruled.problem(1 + seed % 2, None if comm is None else [ruled.case.terms(comm.size)[comm.rank]])
    with forced_wide():
        result = scot.solve(problem, rel_gap=1e-6, **settings)
    ruled.check(result, ruled.best_scores(1)[0])
    return result


def _select_and_check(ruled, criterion, result):
    case, score = ruled.case, criterion_score(ruled.case, criterion, result.message)
    [best] = ruled.best_scores(1, score)
    if result.status == "infeasible":
        assert best == np.inf, f"called infeasible, but {best} is feasible"
        return result
    assert result.status == "optimal", f"status {result.status}, at gap {result.gap}: {result.message}"
    value = case.value(result.x, result.intercept)
    assert case.is_feasible(result.x) and np.isclose(value, result.objective, rtol=1e-8, atol=0)
    found = min(score(value, choice) for choice in ruled.explanations(result.x))
    assert found <= best + 2e-5, f"{found} is worse than {best}"
    return result
