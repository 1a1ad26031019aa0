import pytest

from scot import InputError
from scot._util.files import check_writable


def test_a_name_that_the_system_refuses_is_refused_before_the_solve(tmp_path):
    with pytest.raises(InputError, match="too long"):
        check_writable(str(tmp_path / ("x" * 300)))
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match="symbolic links"):
        check_writable(str(tmp_path / "loop"))
