"""Turn the cells that a library has read into columns of numbers and words."""

import math
import numbers
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scot._io.cells.table import NO_WORD, Column, ReadOptions, number_label, quoted, tidy, worded_column
from scot._io.cells.text import MISSING, MISSING_AMONG_NUMBERS, Number, describe_unit, read_number

#: What a file calls the values of a column, in their order.
type ValueLabels = Mapping[Any, str]

_MARK_NAMES = {".": "point", ",": "comma"}


def as_categories(cells: NDArray[Any], options: ReadOptions) -> Column:
    """Each cell as it is written: 3.1 and 3.10 differ, and so do long numbers that would round to one float."""

    def label(cell: Any) -> str:
        text = str(cell) if type(cell) is int else _text_or_number(cell)
        # Programs differ on whether a whole number ends in ".0".
        return re.sub(r"^(-?\d+)\.0$", r"\1", text) if isinstance(text, str) else number_label(text)

    codes, distinct = pd.factorize(cells.astype(object))
    labels = [label(cell) for cell in distinct]
    words = sorted(set(labels) - options.standard_missing - {*map(label, options.missing_values)})
    code_of = {word: code for code, word in enumerate(words)}
    recoded = np.array([*(code_of.get(text, NO_WORD) for text in labels), NO_WORD], dtype=np.intp)
    return replace(worded_column(np.full(len(cells), np.nan), recoded[codes], words), categorical=True)


def by_value_labels(cells: NDArray[Any], labels: ValueLabels, options: ReadOptions) -> tuple[Column, list[Any]]:
    """The column with each value's label in its place, and the values that have none, which stand for themselves."""
    codes, distinct = pd.factorize(cells.astype(object))
    shown = np.array([*(labels.get(value, value) for value in distinct), None], dtype=object)
    # A category that the file declares is one, even if it is called NA.
    declared = (label for value, label in labels.items() if value == label)
    options = replace(options, not_missing=(*options.not_missing, *declared))
    column = replace(as_categories(shown[codes], options), order=tuple(map(tidy, labels.values())))
    return column, [value for value in distinct if value not in labels and value not in options.standard_missing]


def shared_labels(cells: NDArray[Any], labels: ValueLabels) -> list[str]:
    """The labels that several of the column's values have."""
    counts = Counter(tidy(labels[value]) for value in pd.unique(cells.astype(object)) if value in labels)
    return [label for label, count in counts.items() if count > 1]


def has_fractions(cells: NDArray[Any]) -> bool:
    return cells.dtype.kind == "f" and bool((cells > np.floor(cells)).any())


def without_codes(cells: NDArray[Any], options: ReadOptions) -> NDArray[Any]:
    """Numbers that stand for a missing value become NaN. In float32 such a code was rounded as the cells were."""
    if cells.dtype.kind not in "fiu" or not (codes := missing_numbers(options)):
        return cells
    with np.errstate(over="ignore"):
        is_code = np.isin(cells, np.array(codes, cells.dtype if cells.dtype.kind == "f" else np.float64))
    return np.where(is_code, np.nan, cells) if is_code.any() else cells


def missing_numbers(options: ReadOptions) -> list[float]:
    readings = filter(None, map(read_number, options.missing_values))
    return [value for number in readings if (value := number.value(options.decimal or number.mark or ".")) is not None]


class Texts:
    """A column that is not all numbers. Each distinct cell is read once."""

    def __init__(self, cells: NDArray[Any], library_mark: str | None, options: ReadOptions) -> None:
        self._options = options
        self._codes, distinct = pd.factorize(cells.astype(object))
        self._cells = [_text_or_number(cell) for cell in distinct]
        self._numbers: dict[int, Number] = {}
        for place, cell in enumerate(self._cells):
            if isinstance(cell, str):
                if cell in options.standard_missing or cell in options.missing_values:
                    self._cells[place] = math.nan
                elif number := read_number(cell):
                    if library_mark and library_mark in cell and number.mark is None:
                        # It means what it would have meant to the library, in a column with no words.
                        number = number._replace(comma=None) if library_mark == "." else number._replace(point=None)
                    self._numbers[place] = number
        #: How many distinct cells prove each decimal mark.
        self.marks = Counter(number.mark for number in self._numbers.values() if number.mark)
        if library_mark and (fractions := sum(isinstance(cell, float) and cell % 1 > 0 for cell in self._cells)):
            self.marks[library_mark] += fractions

    def column(self, file_mark: str | None) -> tuple[Column, tuple[int, str] | None]:
        """The column, and the first cell whose value is in doubt, with the reason."""
        mark = self._options.decimal or (self.marks.most_common(1)[0][0] if self.marks else file_mark)
        units = Counter(number.unit for number in self._numbers.values() if number.point or number.comma)
        if library_numbers := sum(isinstance(cell, float) and abs(cell) > 0 for cell in self._cells):
            units[""] += library_numbers
        unit = units.most_common(1)[0][0] if units else ""
        cells, doubt = list(self._cells), None
        for place, number in self._numbers.items():
            if (reason := _doubt(number, mark, unit)) is None:
                cells[place] = number.value(mark or ".") or 0.0
            elif doubt is None:
                doubt = int((self._codes == place).argmax()), f"{quoted(str(cells[place]))} {reason}"
        words = {cell for cell in cells if isinstance(cell, str)}
        if words <= MISSING_AMONG_NUMBERS | MISSING and any(isinstance(cell, float) and cell == cell for cell in cells):
            words = set()
        code_of: dict[str | float, int] = {word: code for code, word in enumerate(sorted(words))}
        # The extra last entry serves the cells that pandas has marked as missing with -1.
        values = np.array([*(math.nan if isinstance(cell, str) else cell for cell in cells), math.nan])
        codes = np.array([*(code_of.get(cell, NO_WORD) for cell in cells), NO_WORD], dtype=np.intp)
        values = without_codes(values, self._options)
        return replace(worded_column(values[self._codes], codes[self._codes], sorted(words)), unit=unit), doubt


def _doubt(number: Number, mark: str | None, unit: str) -> str | None:
    if mark is None and number.point != number.comma:
        return (
            f"can be read as {number.point:.15g} or as {number.comma:.15g}; "
            "name the decimal mark with --decimal point or --decimal comma"
        )
    if mark is not None and number.value(mark) is None:
        return f"is not a number if the decimal mark is a {_MARK_NAMES[mark]}, as it is elsewhere; correct the cell"
    if number.unit != unit and number.value(mark or "."):
        return f"differs from other cells of its column, which have {describe_unit(unit)}"
    return None


def _text_or_number(cell: Any) -> str | float:
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        try:
            return float(cell)
        except OverflowError:
            return math.inf
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return tidy(cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell))
