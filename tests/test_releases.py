"""What a release promised still holds. `support/keep_release.py` wrote each folder under `releases/`."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import scot
from keep_release import FRAME, X, Y, flags, interface, samples, target_of
from scot._model.settings import Settings

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture(scope="module")
def new():
    return samples()


def load(path):
    return pickle.loads(path.read_bytes())


def kept(pattern):
    return pytest.mark.parametrize(
        "path",
        [path for folder in RELEASES for path in sorted(folder.glob(pattern))],
        ids=lambda path: f"{path.parent.name}-{path.stem}",
    )


def assert_works_as(old, new):
    assert type(old) is scot.Result and old.status is scot.Status.OPTIMAL
    assert (old.feature_names, old.k, list(old.support)) == (new.feature_names, new.k, list(new.support))
    assert [*old.x, old.intercept, old.objective] == pytest.approx([*new.x, new.intercept, new.objective], rel=1e-4)
    assert old.seconds > 0 and old.timings and old.counts and old.method and len(old.history)
    assert all("dose" in text for text in (repr(old), old._repr_html_()))
    for copy in (scot.Result.from_json(old.to_json()), pickle.loads(pickle.dumps(old)), dataclasses.replace(old)):
        np.testing.assert_equal(dataclasses.asdict(copy), dataclasses.asdict(old))


@kept("Result.pickle")
def test_a_result_is_whole(path, new):
    assert_works_as(old := load(path), new["Result"])
    problem = scot.Problem(scot.LeastSquares(X, Y), 2, intercept=True)
    assert scot.solve(problem, warm_start=old).objective == pytest.approx(old.objective)


@kept("Problem*.pickle")
def test_a_problem_can_be_solved(path, new):
    assert scot.solve(load(path)).objective == pytest.approx(scot.solve(new[path.stem]).objective)


@kept("Summary.pickle")
def test_a_summary_is_whole(path, new):
    old, fresh = load(path), new["Summary"]
    assert (old.parameters, old.table().to_string()) == (fresh.parameters, fresh.table().to_string())
    assert set(repr(old).splitlines()) <= set(repr(fresh).splitlines())


@kept("Model.pickle")
def test_a_model_of_a_formula_is_whole(path, new):
    old, fresh = load(path), new["Model"]
    assert list(old.predict(FRAME)) == pytest.approx(list(fresh.predict(FRAME)))
    assert old.table().to_string() == fresh.table().to_string()


@kept("InputError.pickle")
def test_an_error_keeps_its_message(path):
    assert repr(load(path)) == repr(scot.InputError("the cause"))


@kept("BestSubset*.pickle")
def test_a_fitted_estimator_is_whole(path, new):
    old, fresh = load(path), new[path.stem]
    assert (type(old), old.get_params(), repr(old)) == (type(fresh), fresh.get_params(), repr(fresh))
    assert path.stem in old._repr_html_()
    assert_works_as(old.result_, fresh.result_)
    for model in (old, pickle.loads(pickle.dumps(old)), clone(old).fit(X, target_of(path.stem))):
        assert list(model.get_feature_names_out()) == list(fresh.get_feature_names_out())
        assert model.transform(X) == pytest.approx(fresh.transform(X))
        assert list(model.predict(X)) == pytest.approx(list(fresh.predict(X)))
        if hasattr(fresh, "predict_proba"):
            assert model.predict_proba(X) == pytest.approx(fresh.predict_proba(X), abs=1e-4)
        if hasattr(fresh, "k_"):
            assert model.k_ == fresh.k_ and model.cv_scores_ == pytest.approx(fresh.cv_scores_, rel=1e-4)


def test_a_field_that_a_pickle_lacks_gets_its_default(new):
    required = ("status", "x", "intercept", "objective", "lower_bound", "gap", "k")
    state, older = {name: getattr(new["Result"], name) for name in required}, object.__new__(scot.Result)
    older.__setstate__(state)
    assert older.to_json() == scot.Result(**state).to_json()


def accepts_every_call(now, then):
    """A parameter keeps its name, its place and its default. It may gain a default, and a new one must have one."""
    kinds, defaults = ({name: parameter[part] for name, *parameter in now} for part in (0, 1))
    places = [name for name, kind, _ in then if kind in POSITIONAL]
    added = kinds.keys() - {name for name, _, _ in then}
    return (
        [name for name in kinds if kinds[name] in POSITIONAL][: len(places)] == places
        and all(kinds.get(name) in (kind, "POSITIONAL_OR_KEYWORD") for name, kind, _ in then)
        and all(default in (None, defaults[name]) for name, _, default in then)
        and all(defaults[name] is not None or kinds[name].startswith("VAR") for name in added)
    )


@kept("interface.json")
def test_every_public_name_takes_the_arguments_that_it_took(path):
    then, now = json.loads(path.read_text("utf-8")), interface()
    assert then.keys() - now.keys() == set()
    assert [name for name in then if then[name] is not None and not accepts_every_call(now[name], then[name])] == []


@kept("flags.json")
def test_every_flag_takes_the_words_that_it_took(path):
    then, now = json.loads(path.read_text("utf-8")), flags()
    assert [(name, flag) for name in then for flag in then[name].items() if flag not in now[name].items()] == []


def test_the_settings_of_the_first_release_remain():
    defaults = {
        **dict.fromkeys(["master", "formulation", "primal", "local_solver"], "auto"),
        **dict.fromkeys(["topology", "time_limit", "threads", "big_m", "comm", "warm_start", "callback"]),
        **{"algorithm": "dihoa", "share": "matrices", "rel_gap": 1e-5, "verbose": False},
        **{"switch_tolerance": 0.1, "quadratic_cut_tolerance": 0.1},
        **{"admm_rho": 1.0, "admm_relaxation": 1.6, "admm_adaptive": True},
    }
    assert Settings.from_mapping(defaults) == Settings()
