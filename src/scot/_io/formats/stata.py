"""Stata's .dta files. pandas reads . and .a to .z as missing."""

import re

from pandas.io.stata import StataReader

from scot._io.bytes.source import Source, reading
from scot._io.cells.table import ReadOptions, check_size
from scot._io.formats.typed import decoded, grid_of_frame
from scot._io.layout.grid import Grid

#: Before Stata 13 a file began with its version, its byte order, a one and a zero.
_SIGNATURE = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")


class _RawReader(StataReader):  # type: ignore[misc]
    """pandas has no argument for the encoding, which before Stata 14 was that of the writer's computer."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"


def recognises(source: Source) -> bool:
    return bool(_SIGNATURE.match(source.head()))


def read(source: Source, options: ReadOptions) -> Grid:
    with reading(source.name, "a Stata file"), source.open() as stream, _RawReader(stream) as reader:
        frame = reader.read(convert_categoricals=False)
        check_size(source.name, *frame.shape)
        # A set of labels has a name of its own, and pandas has no public way to tell which column uses it.
        sets, set_names = reader.value_labels(), zip(frame.columns, reader._lbllist, strict=True)
        labels = {column: dict(sorted(sets[name].items())) for column, name in set_names if name in sets}
        return decoded(grid_of_frame(source, frame, labels), options.encoding)
