"""Give each rank its files, or its rows of a file."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scot._errors import InputError
from scot._io.read import read_table
from scot._io.table import ReadOptions, Table
from scot._network.network import Network

RANK_PLACEHOLDER = "{rank}"


def read_share(files: Sequence[str], options: ReadOptions, network: Network) -> list[Table]:
    """Call on every rank. Ranks that were given different names each read all of theirs."""
    files = [name.replace(RANK_PLACEHOLDER, str(network.rank)) for name in files]
    lists = network.all_gather(lambda: files)
    rank, size = network.rank, network.size
    if any(other != files for other in lists):
        if common := next((name for name in lists[0] if all(name in other for other in lists)), None):
            raise InputError(f"the ranks were given different files, but all of them would read {common}")
        return network.all_do(lambda: [read_table(name, options) for name in files])
    if len(files) >= size:
        mine = files[rank * len(files) // size : (rank + 1) * len(files) // size]
        return network.all_do(lambda: [read_table(name, options) for name in mine])
    file_of = [other * len(files) // size for other in range(size)]
    readers = [other for other in range(size) if file_of[other] == file_of[rank]]
    table = network.all_do(lambda: read_table(files[file_of[rank]], options))
    checksums = network.all_gather(lambda: _checksum(table))
    for other, number in enumerate(file_of):
        if checksums[other] != checksums[file_of.index(number)]:
            raise InputError(
                f"{files[number]} is to be split by rows, but ranks {file_of.index(number)} and {other} see different "
                f"contents; to give each rank a file of its own, put {RANK_PLACEHOLDER} in the name"
            )
    part, count = readers.index(rank), len(table.rows)
    share = table.take(slice(part * count // len(readers), (part + 1) * count // len(readers)))
    return [share if part == 0 else replace(share, notices=[])]


def _checksum(table: Table) -> int:
    """Of about a thousand rows, spread through the table."""
    step = len(table.rows) // 1000 + 1
    checksum = len(table.rows)
    for column in table.columns.values():
        checksum = zlib.crc32(np.nan_to_num(column.numbers[::step]).tobytes(), checksum)
    return checksum
