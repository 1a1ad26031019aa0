"""Record what a release promises: its public interface, and pickles of its objects.

    python tests/support/keep_release.py tests/releases/VERSION

Run it once for a release, on the oldest NumPy and scikit-learn that the release allows, since later ones read their
pickles. Users have such files, so never write a release's folder again.
"""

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

MODULES = ("scot", "scot.estimators", "scot.plots", "scot.topology", "scotpy")

_ROWS = np.arange(1.0, 25.0)
X = pd.DataFrame(np.sin(np.outer(_ROWS**2, [1, 2, 3, 5])), columns=["age", "dose", "größe", "pulse"])
Y = (3 * X.dose - 2 * X.pulse + 1 + np.cos(_ROWS**3)).to_numpy()
LABELS = np.where(Y + 2 * np.cos(7 * _ROWS) > 1, "yes", "no")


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
    return {
        "Result": scot.solve(scot.Problem(scot.LeastSquares(X, Y), 2, intercept=True)),
        "Problem": problem,
        "InputError": scot.InputError("the cause"),
        **{name: getattr(scot.estimators, name)(k=2).fit(X, target_of(name)) for name in scot.estimators.__all__},
    }


def interface():
    """Each public name and member, with its parameters if it has any."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _parameters(value)
            for member in _members(value) if inspect.isclass(value) else ():
                found[f"{module.__name__}.{name}.{member}"] = _parameters(getattr(value, member, None))
    return found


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
    lines = (f"{json.dumps(name)}: {json.dumps(parameters)}" for name, parameters in interface().items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
