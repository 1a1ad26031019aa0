"""Record what a release promises: its public interface, and pickles of its objects.

    python tests/support/keep_release.py tests/releases/NUMBER

Run it once for a release, on the oldest NumPy and scikit-learn that the release allows, since later ones read their
pickles. Users have such files, so never write a release's folder again.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import scot
import scot.estimators
from scot._cli.arguments import build_parser

MODULES = "scot scot.cvxpy scot.estimators scot.plots scot.portfolio scot.rules scot.topology scotpy"

_ROWS = np.arange(1.0, 25.0)
X = pd.DataFrame(np.sin(np.outer(_ROWS**2, [1, 2, 3, 5])), columns=["age", "dose", "größe", "pulse"])
Y = (3 * X.dose - 2 * X.pulse + 1 + np.cos(_ROWS**3)).to_numpy()
LABELS = np.where(Y + 2 * np.cos(7 * _ROWS) > 1, "yes", "no")
FRAME = X.assign(y=Y, label=LABELS)


def target_of(estimator_name):
    if "Cox" in estimator_name:
        return np.rec.fromarrays([np.arange(len(Y)) % 4 > 0, np.exp(-Y)], names="event,time")
    if "Poisson" in estimator_name:
        return np.abs(Y)
    return LABELS if "Classifier" in estimator_name else Y


def samples():
    """Arrays only, since pandas does not promise to read its own older pickles."""
    values = X.to_numpy()
    terms = [scot.LeastSquares(values, Y), scot.Logistic(values, LABELS), scot.Poisson(values, np.abs(Y))]
    problem = scot.Problem([*terms, scot.Quadratic(np.eye(4), np.ones(4))], 2, ridge=0.5, intercept=True)
    rules = [scot.rules.requires(1, 3), scot.rules.count([0, 1, 2], high=2), scot.rules.budget([1, 2, 3, 4], 7)]
    terms = [scot.Huber(values, Y), scot.Binomial(values, np.arange(len(Y)) % 3, np.full(len(Y), 2))]
    ruled = scot.Problem(terms, intercept=True, l0=0.1, min_abs=0.01, rules=rules)
    squares = scot.Problem(scot.LeastSquares(X, Y), intercept=True)
    capped = {"constraints": scot.NormConstraint(values, limit=3.0)}
    return {
        "Summary": scot.summary(squares, scot.select(squares)),
        "Model": scot.fit("y ~ age + log(pulse + 2) + dose * label", FRAME),
        "ProblemWithRules": ruled,
        "ProblemWithTimes": scot.Problem(scot.Cox(values, np.exp(-Y), np.arange(len(Y)) % 4 > 0), 2, ridge=1),
        "ProblemWithClasses": scot.Problem(scot.Multinomial(values, np.arange(len(Y)) % 3), 2, ridge=1),
        "ProblemWithNorm": scot.Problem(scot.Linear([1.0, -2, 3, 1]), 2, **capped),
        "ProblemWithKinks": scot.Problem(scot.Quantile(values, Y), 2),
        "Result": scot.solve(scot.Problem(scot.LeastSquares(X, Y), 2, intercept=True)),
        "Problem": problem,
        "InputError": scot.InputError("the cause"),
        **{name: getattr(scot.estimators, name)(k=2).fit(X, target_of(name)) for name in scot.estimators.__all__},
    }


def interface():
    """Each public name and member, with its parameters if it has any."""
    found = {}
    for module in map(importlib.import_module, MODULES.split()):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _parameters(value)
            for member in _members(value) if inspect.isclass(value) else ():
                found[f"{module.__name__}.{name}.{member}"] = _parameters(getattr(value, member, None))
    return found


def flags():
    """For each command, its flags and how many words each takes."""
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {flag: action.nargs for action in parser._actions for flag in action.option_strings}
        for name, parser in commands.choices.items()
    }


def _members(kind):
    """Those that this project defines, and not scikit-learn or Python."""
    names = {name for base in kind.__mro__ if base.__module__.startswith("scot") for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    names |= set(kind.__members__) if issubclass(kind, enum.Enum) else set()
    return sorted(name for name in names if not name.startswith("_") and not name.endswith("_request"))


def _parameters(value):
    """The name, kind and default of each."""
    is_stated = inspect.isclass(value) and not issubclass(value, enum.Enum | Exception)
    if not (is_stated or (inspect.isfunction(value) and value.__module__.startswith("scot"))):
        return None
    signature = inspect.signature(value)
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in signature.parameters.values()
    ]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name, sample in samples().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(sample))
    for record in (interface, flags):
        lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in record().items())
        (folder / f"{record.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
