"""Work that moves from threads to processes."""

import pandas as pd
import pytest

import scot
from patients import patients
from scot._fit import crew, worker
from scot._network.network import OneProcess


@pytest.fixture
def started(monkeypatch):
    """The workers, which start at once. The first thread leaves all the work to the others."""
    workers, take_turns = [], crew._Job.take_turns
    monkeypatch.setattr(crew, "_WORTH_A_WORKER", -1.0)
    monkeypatch.setattr(crew, "Worker", lambda: workers.append(worker.Worker()) or workers[-1])
    monkeypatch.setattr(crew._Job, "take_turns", lambda job, pickled: pickled and take_turns(job, pickled))
    return workers


def test_a_worker_draws_the_same_samples(request, monkeypatch):
    model = scot.fit("ill ~ age * ward", patients(), threads=1)
    alone, answers, do = model.bootstrap(3), [], worker.Worker.do
    started = request.getfixturevalue("started")
    monkeypatch.setattr(worker.Worker, "do", lambda *given: answers.append(do(*given)) or answers[-1])
    pd.testing.assert_frame_equal(model.bootstrap(3, threads=2).table, alone.table)
    assert len(answers) == 2 and started[0]._process.returncode is not None


def test_a_thread_does_the_work_of_a_worker_that_cannot_start(started, monkeypatch):
    monkeypatch.setattr(worker, "_START", "raise SystemExit")
    assert crew.Crew(OneProcess(), 2, False).map(str, 3, "", is_portable=True) == {0: "0", 1: "1", 2: "2"}
    assert len(started) == 1


def test_a_time_limit_ends_a_worker(started, monkeypatch):
    monkeypatch.setattr(worker, "_START", "import time; time.sleep(100)")
    assert crew.Crew(OneProcess(), 2, False).map(str, 3, "", 0.3, is_portable=True) == {0: "0"}
    assert started[0]._process.returncode < 0
