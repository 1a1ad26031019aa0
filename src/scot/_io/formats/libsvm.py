"""LIBSVM text: each row is a target, and then number:value for its non-zeros. It stays sparse."""

import re

import numpy as np
from scipy import sparse

from scot._io.bytes.source import Source, as_utf8, reading
from scot._io.cells.block import Block, numbered_names
from scot._io.cells.table import ReadOptions, check_size, quoted
from scot._io.formats import delimited
from scot._io.layout.grid import Grid
from scot._util.checks import check_memory
from scot._util.errors import InputError

_NUMBER = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SIGNATURE = re.compile(
    rb"(?:\s|#[^\r\n]*|%b(?:,\d+)*(?=\s)|qid:\d+)*+\d+:%b(?:\s*(?:[\r\n#]|$)|\s+\d+:)" % (_NUMBER, _NUMBER)
)
_ROW = re.compile(rb"(?:([^\s:_]++)(?:\s++|$))?(?:qid:\d+\s*)?((?:\d{1,15}:[^\s:_]++\s*+)*+)")


def recognises(source: Source) -> bool:
    return bool(_SIGNATURE.match(source.text_head(2**14)))


def read(source: Source, options: ReadOptions) -> Grid:
    if options.separator:
        return delimited.read(source, options)
    notices = [
        f"{source.name} is read as LIBSVM, with the target y and features x1, x2, ...; --separator overrules this"
    ]
    check_memory(6.0 * source.size, f"reading {source.name}", "split it among machines")
    targets, pairs, numbers = [], [], []
    with reading(source.name, "LIBSVM"), as_utf8(source, options.encoding, notices)[0].open() as stream:
        for number, line in enumerate(stream, start=1):
            if line := line.removeprefix(b"\xef\xbb\xbf").partition(b"#")[0].strip():
                try:
                    if (row := _ROW.fullmatch(line)) is None:
                        raise ValueError
                    targets.append(float(row[1] or "nan"))
                    pairs.append(np.array(row[2].replace(b":", b" ").split(), dtype=np.float64))
                except ValueError:
                    raise InputError(
                        f"{source.name}, row {number}: {quoted(line.decode())} is not one target followed by "
                        "number:value pairs"
                    ) from None
                numbers.append(number)
    starts = np.cumsum([0, *map(len, pairs)]) // 2
    columns, values = np.concatenate([np.empty(0), *pairs]).reshape(-1, 2).T
    # A feature keeps the number that the file gives it, so files that count from zero have an x0.
    first, last = int(columns.min(initial=1)), int(columns.max(initial=1))
    check_size(source.name, len(targets), last + 1 - first, len(values))
    index = np.int32 if len(values) < 2**31 else np.int64
    parts = values.copy(), (columns - first).astype(index), starts.astype(index)
    matrix = sparse.csr_array(parts, (len(targets), last + 1 - first))
    matrix.sum_duplicates()
    if len(repeats := np.flatnonzero(np.diff(matrix.indptr) != np.diff(starts))):
        raise InputError(f"{source.name}, row {numbers[repeats[0]]}: a feature is given twice")
    block = Block(numbered_names(first, last), matrix, first)
    rows = np.array(numbers, dtype=np.intp)
    return Grid(source=source.name, names=["y"], columns=[np.array(targets)], block=block, rows=rows, notices=notices)
