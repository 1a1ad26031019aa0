import itertools
import json
import subprocess
import sys

import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.linear_model import LinearRegression, LogisticRegression

from ranks import run_command, run_script
from scot import InputError
from scot._cli import smcli
from scot._cli.main import main
from scot._io.dist_json import read_node
from scotpy import AlgorithmType, ProblemType, ScotModel, ScotPy, ScotPyException, ScotSettings

KINDS = ["regression", "classification"]

LISTINGS = """
from sklearn.datasets import make_classification
from scotpy import (AlgorithmType,
                    ProblemType,
                    ScotModel,
                    ScotPy,
                    ScotSettings
                    )
dataset, res = make_classification(n_samples = 1000, n_features = 20)
scp = ScotModel(problem_name = "logistic_regression",
                rank = 0,
                kappa = 5,
                ptype = ProblemType.CLASSIFICATION)
scp.set_data(dataset, res, normalized_data = True)
scp.create()
scot_settings = ScotSettings(
                relative_gap = 1e-5,
                time_limit = 100,
                verbose = True,
                algorithm = AlgorithmType.DIHOA
            )
solver = ScotPy(scp, scot_settings)
status_code = solver.run()
"""


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))


def shards(kind):
    """Nodes of unequal size, so that the sum of their means is not the mean of all rows."""
    rng = np.random.default_rng(3)
    for rows in (20, 55):
        X = rng.normal(size=(rows, 5))
        y = X @ [0.3, -1.0, 0.0, 0.8, 0.2] + rng.normal(size=rows)
        yield X, y if kind == "regression" else (y > 0).astype(float)


def objective(kind, nodes, x):
    if kind == "regression":
        return sum(np.mean((X @ x - y) ** 2) / 2 for X, y in nodes)
    return sum(np.mean(np.logaddexp(0, X @ x) - y * (X @ x)) for X, y in nodes)


def enumerated(kind, nodes, k=2):
    nodes = list(nodes)
    X, y = (np.concatenate(part) for part in zip(*nodes, strict=True))
    weights = np.concatenate([np.full(len(y), 1 / len(y)) for _, y in nodes])
    logistic = LogisticRegression(alpha=0, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    model = LinearRegression(fit_intercept=False) if kind == "regression" else logistic
    points = []
    for support in map(list, itertools.combinations(range(X.shape[1]), k)):
        points.append(model.fit(X[:, support], y, weights).coef_.ravel() @ np.eye(X.shape[1])[support])
    best = min(points, key=lambda x: objective(kind, nodes, x))
    return objective(kind, nodes, best), best


def node_text(kind="regression", X=((1, 2), (3, 4)), y=(0, 1), **changes):
    fields = {"name": "p", "version": "0.1", "type": kind, "samples": np.array(X).tolist(), "response": list(y)}
    return json.dumps(fields | changes)


def write_files(folder, kind):
    for node, (X, y) in enumerate(shards(kind)):
        (folder / f"node_{node}_p.dist.json").write_text(node_text(kind, X, y))
    return [f"--dir={folder}", "--input=p", "--nz=2"]


def assert_output(path, expected):
    output = json.loads(path.read_text())
    assert output["objval"] == pytest.approx(expected[0], rel=1e-8)
    assert output["x"] == pytest.approx(expected[1], abs=1e-5)
    assert output["time"] > 0


def models(kind, kappa=2, **options):
    listed = [ScotModel("p", rank, kappa, ProblemType[kind.upper()]) for rank in range(2)]
    for model, (X, y) in zip(listed, shards(kind), strict=True):
        model.set_data(X, y, **options)
    return listed


def test_the_name_may_end_in_dist_json_and_v_is_verbose(tmp_path, capsys):
    folder, _, k = write_files(tmp_path, "regression")
    assert main(["-v", folder, "--input=p.dist.json", k]) == 0
    assert_output(tmp_path / "rank_0_output.json", enumerated("regression", shards("regression")))
    assert "bound" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_in_any_unicode_encoding(tmp_path, encoding):
    (tmp_path / "f").write_text(node_text(" Regression"), encoding)
    node = read_node(tmp_path / "f")
    assert (node.kind, node.samples.tolist(), node.response.tolist()) == ("regression", [[1, 2], [3, 4]], [0, 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (node_text()[:-5], "not valid JSON"),
        ("[" * 100_000, "nested"),
        ("{}", "'type' is missing"),
        (node_text(version="0.2"), "version is '0.2'"),
        (node_text("ranking"), "not 'ranking'"),
        (node_text(samples=[]), "at least one row"),
        (node_text(samples=7), "list of rows"),
        (node_text(samples=[1, 2]), r"samples\[0\] must be a list"),
        (node_text(samples=[[1, 2], [3]]), r"samples\[1\] has 1 values"),
        (node_text(samples=[[1, 2], [3, "1.234"]]), r"samples\[1\]\[1\] must be a number"),
        (node_text(samples=[[1, 2], [3, 10**400]]), "too large"),
        (node_text(samples=[[1, 2], [np.nan, 4]]), "NaN at index 1, 0"),
        (node_text(y=[1, None]), r"response\[1\] must be a number, not null"),
        (node_text(y=[1]), r"shape \(2,\)"),
        (node_text("classification", y=[1, -1]), "0 or 1"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, cause):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=f"bad.json.*{cause}"):
        read_node(tmp_path / "bad.json")


def test_smcli_leaves_the_commands_alone():
    assert smcli.accepts(["--verbose", "--dir", "d"]) and smcli.accepts(["--nz=2"])
    assert not any(map(smcli.accepts, [[], ["--help"], ["--version"], ["solve", "--input=a.csv"]]))


@pytest.mark.parametrize("algorithm", ["dipoa", "dihoa"])
@pytest.mark.parametrize("kind", KINDS)
def test_smcli_alone_reads_every_node(tmp_path, kind, algorithm):
    flags = [f"--alg={algorithm}", "--tlim=10000000000.0", "--rgap=1e-05", "--verbose", "--ub=1000"]
    assert main([*write_files(tmp_path, kind), *flags]) == 0
    assert_output(tmp_path / "rank_0_output.json", enumerated(kind, shards(kind)))


def test_smcli_on_ranks_writes_a_file_for_each(tmp_path):
    flags = write_files(tmp_path, "classification")
    (tmp_path / "node_2_p.dist.json").write_text("left over")
    done = run_command(2, [sys.executable, "-m", "scot", *flags])
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("objective") == done.stderr.count("node_2_p.dist.json is left out") == 1
    for rank in range(2):
        assert_output(tmp_path / f"rank_{rank}_output.json", enumerated("classification", shards("classification")))


def test_smcli_ends_every_rank_when_one_has_no_file(tmp_path):
    done = run_command(3, [sys.executable, "-m", "scot", *write_files(tmp_path, "regression")])
    assert done.returncode == 2
    assert done.stderr.count("node_2_p.dist.json") == 1 and "rank 2" in done.stderr


def test_ub_bounds_the_answer_with_a_warning(tmp_path, capsys):
    (tmp_path / "node_0_p.dist.json").write_text(node_text(X=np.eye(2), y=[1500, 2]))
    assert main(["--dir=.", "--input=p", "--nz=1"]) == 0
    assert_output(tmp_path / "rank_0_output.json", ((500**2 + 2**2) / 4, [1000, 0]))
    assert "warning" in capsys.readouterr().err
    assert main(["--dir=.", "--input=p", "--nz=1", "--ub=inf"]) == 0
    assert_output(tmp_path / "rank_0_output.json", (1, [1500, 0]))


@pytest.mark.parametrize(
    ("flag", "extra_file", "cause"),
    [
        ("--nz=-1", None, "--nz must be"),
        ("--ub=0", None, "--ub must be"),
        ("--rgap=nan", None, "--rgap must be"),
        ("--alg=best", None, "--alg"),
        ("--input=q", None, "the problems there are p"),
        ("--dir=nowhere", None, "cannot read nowhere"),
        ("--nz=2", "node_3_p.dist.json", "cannot read .*node_2_p"),
        ("--nz=2", "node_2_p.dist.json", "node 2 holds a classification problem"),
    ],
)
def test_smcli_refuses_bad_input(tmp_path, flag, extra_file, cause):
    if extra_file:
        (tmp_path / extra_file).write_text(node_text("classification"))
    with pytest.raises(InputError, match=cause):
        smcli.main([*write_files(tmp_path, "regression"), flag])
    assert not list(tmp_path.glob("rank_*"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_list_of_models_returns_the_answer_and_creates_files_that_give_it_too(tmp_path, kind):
    expected = enumerated(kind, [(X / np.linalg.norm(X, axis=1, keepdims=True), y) for X, y in shards(kind)])
    objval, x, seconds = ScotPy(models(kind), ScotSettings(AlgorithmType.DIPOA, verbose=False)).run()
    assert objval == pytest.approx(expected[0]) and x == pytest.approx(expected[1], abs=1e-5) and seconds > 0
    assert not list(tmp_path.iterdir())

    for model in models(kind):
        model.create()
    assert main(["--dir=~/scotpy/inputs", "--input=p", "--nz=2"]) == 0
    assert_output(tmp_path / "rank_0_output.json", expected)


def test_rows_are_normalised_in_a_copy_and_zero_rows_stay_zero(tmp_path):
    X = np.array([[3e200, -4e200], [0.0, 0.0]])
    model = ScotModel("p", 0, 1, ProblemType.REGRESSION)
    model.set_data(X, [1, 2])
    X[1] = 7
    assert read_node(model.create(tmp_path)).samples == pytest.approx(np.array([[0.6, -0.8], [0, 0]]))
    assert X[0, 0] == 3e200


def test_models_that_cannot_be_solved_say_why():
    with pytest.raises(InputError, match="same kappa"):
        ScotPy(models("regression", 1) + models("regression", 2)).run()
    with pytest.raises(InputError, match="set_data"):
        ScotPy(ScotModel("p", 0, 1)).run()
    separable = ScotModel("p", 0, 1)
    separable.set_data([[1, 1], [2, -1], [-1, 1], [-2, -1]], [1, 1, 0, 0])
    assert ScotPy(separable, ScotSettings(ub=None)).run() == 4
    with pytest.raises(ScotPyException, match="unbounded"):
        ScotPy([separable], ScotSettings(ub=None)).run()


def test_importing_scotpy_creates_no_folder(tmp_path):
    subprocess.run([sys.executable, "-c", "from scotpy.scotpy import ScotPy"], check=True, timeout=60)
    assert not list(tmp_path.iterdir())


def listing_data(seed):
    X, y = make_classification(n_samples=1000, n_features=20, random_state=seed)
    return X / np.linalg.norm(X, axis=1, keepdims=True), y


def test_the_papers_listings_alone(tmp_path):
    np.random.seed(0)  # noqa: NPY002
    names = {}
    exec(LISTINGS, names)
    result = names["solver"].result
    assert names["status_code"] == 0 and len(result.support) == 5
    assert result.objective == pytest.approx(objective("classification", [listing_data(0)], result.x))
    assert (tmp_path / "scotpy/inputs/node_0_logistic_regression.dist.json").exists()


def test_the_papers_listings_on_ranks():
    script = f"import numpy\nnumpy.random.seed(rank)\n{LISTINGS}\nresult = status_code, solver.result"
    (code, first), (other_code, second) = run_script(2, script)
    assert code == other_code == 0
    assert first.x.tolist() == second.x.tolist()
    assert first.objective == pytest.approx(objective("classification", map(listing_data, range(2)), first.x))


def test_bad_data_on_one_rank_raises_on_all():
    script = """
        from scot import InputError
        from scotpy import ScotModel, ScotPy
        model = ScotModel("p", rank, 1)
        model.set_data([[1, 2], [3, 4]], [0, 1 + rank])
        try:
            ScotPy(model).run()
        except InputError as error:
            result = str(error)
    """
    assert all("rank 1" in message and "0 or 1" in message for message in run_script(2, script))
