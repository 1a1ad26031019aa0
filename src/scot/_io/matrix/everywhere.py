"""This rank's tables, and a way to put one question to the tables of all ranks."""

from collections.abc import Callable
from dataclasses import dataclass

from scot._io.cells.table import Table
from scot._network.network import Network


@dataclass
class Everywhere:
    tables: list[Table]
    network: Network
    #: Gives the user a notice.
    say: Callable[[str], None]
    #: Gives one that the user should not overlook.
    warn: Callable[[str], None]

    def count_rows(self) -> int:
        return sum(self.ask(lambda table: len(table.rows)))

    def ask[T](self, question: Callable[[Table], T]) -> list[T]:
        answers = self.network.all_gather(lambda: [question(table) for table in self.tables])
        return [answer for of_rank in answers for answer in of_rank]
