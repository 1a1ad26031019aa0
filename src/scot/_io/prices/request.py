"""What the user has said about a table of assets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

#: Gives the user a notice.
type Say = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class MarketRequest:
    """Names are as they were typed. None leaves it to be found out."""

    prices: bool = False
    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    #: An index to track. It is read like an asset, whatever its name.
    index: str | None = None
    #: The column that orders the rows, or "none".
    date: str | None = None
    date_format: str | None = None
    #: In a long table, the column that names each row's asset.
    asset: str | None = None
    #: Which of an asset's several figures to use, such as Close.
    field: str | None = None
    covariance: bool | None = None
    drop_missing: bool = True
    max_missing: float = 1.0
