"""What pyreadstat does not check of a SAS transport file: that it is whole, and holds one data set."""

import re
from itertools import pairwise

from scot._io.bytes.source import Source
from scot._io.cells.table import Names, listed, quoted
from scot._util.errors import InputError

SIGNATURE = b"HEADER RECORD*******LIB"

_RECORD = 80
_LIBRARY_HEADER = 3 * _RECORD


def one_member(source: Source, wanted: str | None, notices: list[str]) -> Source:
    """A transport file of the data set `wanted` alone, or of the first."""
    content = source.head(source.size)
    starts, members = _headers(content, b"MEMBER|MEMBV8|LIBRARY|LIBV8"), dict[str, slice]()
    for start, end in pairwise([*starts, len(content)]):
        if not content.startswith(SIGNATURE, start):
            name, width = start + 2 * _RECORD + 8, 32 if b"MEMBV8" in content[start : start + 28] else 8
            members.setdefault(content[name : name + width].decode("latin-1").strip(" \0"), slice(start, end))
    if len(starts) <= 2:
        return Source(source.name, content)
    chosen = Names(members, source.name, "data set").find(wanted) if wanted else next(iter(members), "")
    if not wanted:
        notices.append(
            f"{source.name} holds several data sets ({listed(members)}); {quoted(chosen)} is read, "
            "and --sheet names another"
        )
    return Source(source.name, content[:_LIBRARY_HEADER] + content[members[chosen]])


def check_whole(source: Source, row_bytes: int, notices: list[str]) -> None:
    """The file has no count of its rows, but only blanks may follow the last, to the end of their record."""
    content = source.head(source.size)
    starts = _headers(content, b"OBS|OBSV8")
    if not starts or not row_bytes:
        raise InputError(f"{source.name} is cut short before its first row; copy it again")
    rows, spare = divmod(max(len(content) - starts[0] - _RECORD, 0), row_bytes)
    if content[len(content) - spare :].strip(b" \0"):
        raise InputError(f"{source.name} is cut short within row {rows + 1:,}; copy it again")
    if len(content) % _RECORD:
        notices.append(f"{source.name} ends within one of its 80-byte records, so it may be cut short")


def _headers(content: bytes, kinds: bytes) -> list[int]:
    found = re.finditer(rb"HEADER RECORD\*{7}(?:%b) +HEADER RECORD!{7}" % kinds, content)
    return [header.start() for header in found if header.start() % _RECORD == 0]
