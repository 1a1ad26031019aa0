import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--shrink", type=int, default=1, help="divide the rows and k by this, to check that the suite runs"
    )


@pytest.fixture
def shrink(request: pytest.FixtureRequest) -> int:
    return int(request.config.getoption("--shrink"))
