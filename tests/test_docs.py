"""The Python blocks of each page run in order, as one script, in an empty folder."""

import functools
import os
import pkgutil
import re
import subprocess
import sys
import sysconfig
import textwrap
from dataclasses import fields
from pathlib import Path

import pytest

import scot
from scot._model.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^ *```python\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
OUTPUT = re.compile(r"^```text\n(.*?)^```$", re.MULTILINE | re.DOTALL)
MADE_BY_THE_READER = {"bench/results/", "dist/", "job.py", "script.py"}


def script_of(page):
    """The page's code on its own lines, so that a traceback's line numbers are the page's."""
    text, script = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        script += "\n" * (text.count("\n", 0, block.start(1)) - script.count("\n")) + textwrap.dedent(block[1])
    return script


@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.name)
def test_code_runs(page, tmp_path):
    import matplotlib

    script, folder = tmp_path / f"{page.name}.py", tmp_path / "empty"
    script.write_text(script_of(page), encoding="utf-8")
    folder.mkdir()
    # A page may write under the home folder. Matplotlib keeps its font cache, which is slow to rebuild.
    variables = {"HOME": str(tmp_path), "MPLBACKEND": "agg", "MPLCONFIGDIR": matplotlib.get_cachedir()}
    variables["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    done = subprocess.run(
        [sys.executable, script], cwd=folder, env=os.environ | variables, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    if page.parent.name == "tutorials":
        assert (folder / f"{page.stem}.png").is_file()
        for shown in OUTPUT.findall(page.read_text("utf-8")):
            assert " ".join(shown.split()) in " ".join(done.stdout.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@functools.cache
def project_paths():
    folders = (ROOT / name for name in (".ci", ".github", "bench", "docs", "examples", "src", "tests"))
    return [path.as_posix() + "/" * path.is_dir() for folder in folders for path in (folder, *folder.rglob("*"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_cited_paths_exist(page):
    """A path may leave out its first folders, where the page has named them. Capitals stand for a name of one's own."""
    text = page.read_text(encoding="utf-8")
    prose = " ".join(re.findall(r"`([^`\n]+)`", re.sub(r"```.*?```", "", text, flags=re.DOTALL)))
    cited = set(re.findall(r"(?<![^ ])([a-z_.][a-z\d_./]*(?:\.(?:pyx?|pxd|c|h|md|yml)|/))(?![^ ])", prose))
    cited |= set(re.findall(r"(?:python|pytest) ((?:tests|examples|bench)/[\w/.]+\.py)", text))
    modules = {name.replace(".", "/") for name in re.findall(r"python -m (bench\.[\w.]*\w)", text)}
    cited |= {f"{module}.py" for module in modules if not (ROOT / module).is_dir()}
    absent = {each for each in cited if not any(path.endswith(f"/{each}") for path in project_paths())}
    assert absent - MADE_BY_THE_READER == set()


def test_the_api_page_lists_every_public_module():
    modules = {f"scot.{each.name}" for each in pkgutil.iter_modules(scot.__path__) if not each.name.startswith("_")}
    assert modules <= set((ROOT / "docs/api.md").read_text("utf-8").split())


def test_the_settings_page_lists_every_setting():
    page = (ROOT / "docs/settings.md").read_text("utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == {field.name for field in fields(Settings)}


def test_the_example_loss_is_the_real_one():
    source = (ROOT / "src/scot/_objectives/poisson.py").read_text("utf-8")
    shown = BLOCK.findall((ROOT / "docs/adding-a-loss.md").read_text("utf-8"))[0]
    assert shown.split() == re.sub(r'""".*?"""', "", source, flags=re.DOTALL).split()
