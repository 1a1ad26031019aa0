"""SAS's .sas7bdat and transport files. Value labels are in a catalog, which is looked for beside the file."""

from pathlib import Path
from typing import Any

from scot._io.bytes.source import Source, library, reading
from scot._io.cells.table import ReadOptions
from scot._io.formats import transport
from scot._io.formats.readstat import in_any_encoding, load
from scot._io.formats.typed import decoded, grid_of_frame
from scot._io.layout.grid import Grid

_DATA_SET = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")


def recognises(source: Source) -> bool:
    return source.head().startswith((_DATA_SET, transport.SIGNATURE))


def read(source: Source, options: ReadOptions) -> Grid:
    pyreadstat, notices = library("pyreadstat", source, "a SAS file"), list[str]()
    is_transport = source.head().startswith(transport.SIGNATURE)

    def grid_in(encoding: str | None) -> Grid:
        reader, said = pyreadstat.read_xport if is_transport else pyreadstat.read_sas7bdat, list(notices)
        frame, about = load(reader, source, said, encoding=encoding)
        if is_transport:
            transport.check_whole(source, sum(about.variable_storage_width.values()), said)
        grid = grid_of_frame(source, frame, _labels(pyreadstat, source, about, encoding, said))
        grid.notices += said
        return grid

    with reading(source.name, "a SAS file"):
        if is_transport:
            source = transport.one_member(source, options.sheet, notices)
        grid, is_raw = in_any_encoding(grid_in, options.encoding)
        return decoded(grid, options.encoding) if is_raw else grid


def _labels(pyreadstat: Any, source: Source, about: Any, encoding: str | None, notices: list[str]) -> dict[str, Any]:
    path = Path(source.name)
    catalogs = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    if not about.variable_to_label or not (catalog := next(filter(Path.is_file, catalogs), None)):
        return {}
    try:
        sets = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        notices.append(f"{source.name}: its codes are read without labels, since {catalog} cannot be read ({error})")
        return {}
    if labels := {column: sets[name] for column, name in about.variable_to_label.items() if name in sets}:
        notices.append(f"{source.name}: its value labels are taken from {catalog}")
    return labels
