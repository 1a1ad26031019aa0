"""Weka's ARFF: declarations above a table.

SciPy's reader takes no string attributes, and liac-arff no dates. Neither takes a comment after a row.
"""

import re

import numpy as np

from scot._io.bytes.source import Source, as_utf8, reading
from scot._io.cells.columns import ValueLabels
from scot._io.cells.table import ReadOptions, check_size, listed, quoted
from scot._io.layout.grid import Grid
from scot._util.errors import InputError

_SIGNATURE = re.compile(rb"(?:\s|%[^\r\n]*)*+@relation\s", re.IGNORECASE)
_QUOTED = r"""(?:'(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+")"""
#: A quotation mark opens a value only at its start, so O'Brien needs none.
_QUOTED_OR_COMMENT = re.compile(rf"(?<![^\s,{{]){_QUOTED}|%.*")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(?:\{{(.*)\}}|(\w*))", re.IGNORECASE)
_BETWEEN_COMMAS = re.compile(rf"\s*+({_QUOTED}(?=\s*(?:,|$))|[^,]*+)\s*+,")
_BETWEEN_SPACES = re.compile(rf"{_QUOTED}|\S+")
_WEIGHT = re.compile(r"[,\s]\s*\{\s*([\d.eE+-]+)\s*\}$")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")


def recognises(source: Source) -> bool:
    return bool(_SIGNATURE.match(source.text_head(2**18)))


def read(source: Source, options: ReadOptions) -> Grid:
    names: list[str] = []
    labels: dict[str, ValueLabels] = {}
    notices: list[str] = []
    rows, numbers, in_data = [], [], False
    with reading(source.name, "ARFF"):
        source, line_count = as_utf8(source, options.encoding, notices)
        for number, line in enumerate(source.head(source.size).decode("utf-8-sig").split("\n"), start=1):
            if not (line := _without_comment(line)):
                continue
            if in_data:
                rows.append(_row(line, len(names), f"{source.name}, row {number}"))
                numbers.append(number)
            elif attribute := _ATTRIBUTE.match(line):
                names.append(_unquoted(attribute[1]))
                if attribute[2] is not None:
                    labels[names[-1]] = {label: label for label in _values(attribute[2]) if label}
                elif attribute[3].lower() == "relational":
                    raise InputError(f"{source.name}: {quoted(names[-1])} holds tables, which SCOT does not read")
            elif in_data := line.lower().startswith("@data"):
                # Each cell is a Python string for a while, which takes about eight times a number's room.
                check_size(source.name, 8 * line_count, len(names))
    columns = list(np.array(rows, dtype=object).reshape(len(rows), len(names)).T)
    for name, cells in zip(names, columns, strict=True):
        if name in labels and (others := sorted({*cells} - {None, *labels[name], *options.standard_missing})):
            notices.append(f"{source.name}: {quoted(name)} has values that it does not declare ({listed(others)})")
    row_numbers = np.array(numbers, dtype=np.intp)
    return Grid(
        source=source.name, names=names, columns=columns, labels=labels, decimal=".", rows=row_numbers, notices=notices
    )


def _without_comment(line: str) -> str:
    if "%" in line:
        line = _QUOTED_OR_COMMENT.sub(lambda found: "" if found[0][0] == "%" else found[0], line)
    return line.strip()


def _row(line: str, width: int, place: str) -> list[str | None]:
    if line.startswith("{"):
        raise InputError(f"{place}: this is sparse ARFF, which SCOT does not read; save it as LIBSVM")
    if line.endswith("}") and (weight := _WEIGHT.search(line)):
        if float(weight[1]) != 1:
            raise InputError(f"{place}: it has a weight in braces; make that an attribute, and name it with --weights")
        line = line[: weight.start()].removesuffix(",")
    values: list[str | None] = _values(line) if width > 1 or line[0] in "'\"?" else [line]
    if len(values) != width:
        raise InputError(f"{place}: there are {len(values)} values for {width} attributes")
    return values


def _values(text: str) -> list[str | None]:
    """They are separated by commas, or else by spaces. Only a bare question mark is missing."""
    if "'" not in text and '"' not in text and "\\" not in text:
        written = text.split("," if "," in text else "\t" if "\t" in text.strip() else None)
        return [None if value == "?" else value for value in map(str.strip, written)]
    written = list(map(str.strip, _BETWEEN_COMMAS.findall(text + ",")))
    if "," not in _QUOTED_OR_COMMENT.sub("", text):
        written = _BETWEEN_SPACES.findall(text)
    return [None if value == "?" else _unquoted(value) for value in written]


def _unquoted(text: str) -> str:
    def unescaped(escape: re.Match[str]) -> str:
        code = escape[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else {"n": "\n", "r": "\r", "t": "\t"}.get(code, code)

    return _ESCAPE.sub(unescaped, text[1:-1] if re.fullmatch(_QUOTED, text) else text)
