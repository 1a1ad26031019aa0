"""Long steps let a stop through, and a problem that cannot fit is refused. Nothing here is timed."""

import threading
import time

import numpy as np
import pytest

import scot
from scot._model.problem import structure_of
from scot._model.rules import Hierarchy
from scot._objectives.joint_columns import _JointWorking
from scot._objectives.joint_node import JointNode
from scot._objectives.term import Agreement
from scot._solve.stop import Stop
from scot._util import checks
from scot._util.errors import Stopped
from scot._util.stoppable import stopping_when
from scot_native.basics import factor


def many_classes(classes, rows):
    rng = np.random.default_rng(0)
    return scot.Multinomial(rng.normal(size=(rows, 20)), np.arange(rows) % classes)


def test_a_stop_does_not_wait_for_the_hessian_of_many_classes(monkeypatch):
    has_begun, may_end, has_ended = threading.Event(), threading.Event(), threading.Event()
    expansion = _JointWorking.expansion

    def endless(held, first):
        if first:
            has_begun.set()
            may_end.wait(20)
            has_ended.set()
        return expansion(held, first)

    monkeypatch.setattr(_JointWorking, "expansion", endless)
    monkeypatch.setattr(Stop, "__call__", lambda stop: has_begun.is_set())
    try:
        results = scot.path(scot.Problem(many_classes(40, 400), ridge=1.0, intercept=True), [2, 3], threads=1)
        assert has_begun.is_set() and not has_ended.is_set()
    finally:
        may_end.set()
    assert all(result.status == "time_limit" and result.lower_bound <= result.objective < np.inf for result in results)


def test_a_stop_does_not_wait_for_a_long_pass_over_a_risk_set():
    node, may_end = scot.Cox(np.eye(3), [1, 2, 3], [1, 1, 1])._node(Agreement(False, np.zeros(3))), threading.Event()
    with stopping_when(lambda: True), pytest.raises(Stopped):
        node._sum(1e10, lambda *_: may_end.wait(20))
    may_end.set()


def test_a_large_matrix_is_checked_once_and_a_stop_then_is_no_error(monkeypatch):
    calls, factorise = [], factor.factorise
    term = scot.Quadratic(np.diag(np.arange(1.0, 401)) + 1e-3, np.ones(400))
    monkeypatch.setattr(factor, "factorise", lambda root: calls.append(time.sleep(0.25)) or factorise(root))
    term._prepare()
    assert not calls
    term.P[0, 0] = 0.5
    assert scot.solve(scot.Problem(term, 2), time_limit=0).status == "time_limit" and calls
    term.P[0, 0] = -0.5
    with pytest.raises(scot.InputError, match="not convex"):
        scot.solve(scot.Problem(term, 2), time_limit=0)


def test_the_quick_hessian_of_many_classes_is_the_general_one():
    rng, basis = np.random.default_rng(0), np.linalg.qr(np.eye(5)[:, :4] - 0.2)[0]
    term = scot.Multinomial(X := rng.normal(size=(30, 3)), np.arange(30) % 5, rng.random(30))
    node = term._node(Agreement(False, np.zeros(3), basis=basis, classes=tuple(np.arange(5.0))))
    arguments = slice(0, 30), node.shard.at(0, rng.normal(size=(4, 30)))[2], X.T[1:], X.T
    np.testing.assert_allclose(node.hessian(*arguments), JointNode.hessian(node, *arguments), atol=1e-12)


@pytest.mark.parametrize("kind", ["responses", "classes"])
def test_a_hessian_that_can_never_fit_is_refused(kind, monkeypatch):
    monkeypatch.setattr(checks, "available_memory", lambda: 2**30)
    term = many_classes(300, 300)
    term = term if kind == "classes" else scot.LeastSquares(term.X, np.eye(300))
    with pytest.raises(scot.InputError, match=r"Hessian of 6,\d+ variables.*GiB.*fewer"):
        scot.solve(scot.Problem(term, 3, intercept=True))


def test_a_hierarchy_is_its_rules_in_two_blocks():
    pairs = np.array([[0, 1], [2, 0], [2, 3], [4, 5], [5, 6], [11, 2]])
    one_by_one, at_once = (
        structure_of(
            scot.Problem(scot.Quadratic(np.eye(12)), groups=[0, *range(11)], include=[5], rules=rules), 12, ()
        ).rules
        for rules in ([scot.rules.requires(*pair) for pair in pairs], [Hierarchy(pairs)])
    )
    listed = [
        sorted((*row.groups, *row.coefficients, row.limit) for row in rules.rows) for rules in (one_by_one, at_once)
    ]
    assert listed[0] == listed[1] and {len(row) for row in listed[0]} == {3, 5} and len(at_once.stated) == 2
    assert (one_by_one.fewest, one_by_one.most) == (at_once.fewest, at_once.most)
