"""`support/inflate.py` is too slow to run here, but an edit that it can no longer follow should show at once."""

import shutil

import inflate


def test_every_bound_that_it_quotes_is_in_the_source(tmp_path):
    shutil.copytree(inflate.ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    inflate.plant_faults(tmp_path / "src")
    planted = "".join((tmp_path / "src" / file).read_text() for file in {file for _, file, *_ in inflate.BOUNDS})
    assert [name for number, name in enumerate(inflate.NAMES) if f"_up({number}, " not in planted] == []
