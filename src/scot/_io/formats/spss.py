"""SPSS's .sav, .zsav and .por files. The values that a file declares missing are missing."""

from scot._io.bytes.source import Source, library, reading
from scot._io.cells.table import ReadOptions
from scot._io.formats.readstat import in_any_encoding, load
from scot._io.formats.typed import decoded, grid_of_frame
from scot._io.layout.grid import Grid

_SYSTEM_FILE = (b"$FL2", b"$FL3")


def recognises(source: Source) -> bool:
    head = source.head(512)
    return head.startswith(_SYSTEM_FILE) or b"SPSSPORT" in head.replace(b"\r\n", b"").replace(b"\n", b"")[456:464]


def read(source: Source, options: ReadOptions) -> Grid:
    pyreadstat, notices = library("pyreadstat", source, "an SPSS file"), list[str]()
    with reading(source.name, "an SPSS file"):
        if source.head().startswith(_SYSTEM_FILE):
            (frame, about), is_raw = in_any_encoding(
                lambda encoding: load(pyreadstat.read_sav, source, notices, encoding=encoding), options.encoding
            )
        else:
            (frame, about), is_raw = load(pyreadstat.read_por, source, notices), False
        labels = {name: dict(sorted(labels.items())) for name, labels in about.variable_value_labels.items()}
        grid = grid_of_frame(source, frame, labels)
        grid.notices += notices
        return decoded(grid, options.encoding) if is_raw else grid
