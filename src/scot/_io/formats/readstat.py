"""What SAS's and SPSS's files share: pyreadstat, which refuses a whole file for one odd byte or one far date."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from scot._io.bytes.source import Source
from scot._io.cells.table import check_size, listed


def load(read: Callable[..., Any], source: Source, notices: list[str], **how: Any) -> tuple[Any, Any]:
    """The frame and its description, from one of pyreadstat's functions."""

    def attempt(**more: Any) -> tuple[Any, Any]:
        with source.open() as stream:
            frame, about = read(stream, **how, **more)
        return frame, about

    def with_dates(names: list[str]) -> list[Any]:
        """Those of these columns that can be converted. Halving finds the others in few reads."""
        try:
            return [attempt(usecols=names)[0]]
        except OverflowError:
            half = len(names) // 2
            return with_dates(names[:half]) + with_dates(names[half:]) if half else []

    about = attempt(metadataonly=True)[1]
    check_size(source.name, about.number_rows or 0, about.number_columns)
    try:
        return attempt()
    except OverflowError:
        stored, about = attempt(disable_datetime_conversion=True)
    parts = with_dates(list(stored.columns))
    far = stored.drop(columns=[name for part in parts for name in part.columns])
    notices.append(
        f"{source.name}: {listed(far.columns)} has a date outside the years 1 to 9999, so its dates are read as the "
        "numbers that the file stores"
    )
    return pd.concat([*parts, far], axis=1)[stored.columns], about


def in_any_encoding[T](read: Callable[[str | None], T], encoding: str | None) -> tuple[T, bool]:
    """What `read` gives, and whether its texts are still to be decoded by `typed.decoded`.

    The file's own encoding is tried first. Another is left to Python, since iconv has other names for them.
    """
    if encoding is None:
        try:
            return read(None), False
        except Exception as error:
            if not isinstance(error, UnicodeError) and not any(word in str(error) for word in ("encoding", "charact")):
                raise
    return read("ISO-8859-1"), True
