"""Notices name the command line's flags. In Python they name the keywords of the same meaning."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from scot._util.errors import InputError

_FLAG = re.compile(
    r"(?<!\S)--([a-z][a-z0-9]*(?:-[a-z]+)*)(?: (?:(-?[\d.]*\d)|(drop|impute|empty|multinomial|least-squares)\b))?"
)


def in_keywords(text: str) -> str:
    def keyword(flag: re.Match[str]) -> str:
        return f"{flag[1].replace('-', '_')}={flag[2] or (repr(flag[3]) if flag[3] else '')}"

    return _FLAG.sub(keyword, text)


@contextmanager
def refusing_in_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (in_keywords(str(error)),)
        raise
