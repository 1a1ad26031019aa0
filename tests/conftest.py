import importlib.util
import os
import re
import signal

import pytest

# Tests run side by side, on small matrices. BLAS's own threads would only spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a `scot` command in this process and in an empty folder, checks its exit code, and gives what it printed."""
    from scot._cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(line, *words, code=0):
        returned, printed = main([*line.split(), *words]), capsys.readouterr()
        assert returned == code, printed.err
        return printed

    return run


def pytest_collection_modifyitems(items):
    """A test that names a solver with no wheel for some platforms is skipped where that is not installed."""
    for solver, package in {"ipopt": "ipyopt", "cplex": "cplex"}.items():
        if importlib.util.find_spec(package) is None:
            for item in items:
                if solver in re.split(r"[\W_]", item.name):
                    item.add_marker(pytest.mark.skip(reason=f"{package} is not installed; see docs/platforms.md"))


def pytest_make_parametrize_id(val):
    """A generated file may hold the time, and parallel workers must agree on the tests' names."""
    return "bytes" if isinstance(val, bytes) and len(val) > 20 else None
