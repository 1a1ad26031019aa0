"""What a model keeps of its frame, in order to read new rows in the same way."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from scot._fit.formula import Formula, Frame
from scot._io.cells.table import Table
from scot._io.matrix.frame import AS_WRITTEN, table_of_columns
from scot._io.matrix.predictor import Predictor


@dataclass(frozen=True)
class Reader:
    formula: Formula
    missing_values: list[Any]
    #: The target's value for each label of a class.
    classes: dict[str, Any]

    def table(self, given: Any, predictor: Predictor, *, with_strata: bool) -> tuple[Table, Any]:
        """The columns that the predictor needs, and the frame's index."""
        frame = Frame(given, self.missing_values)
        columns = self.formula.columns(frame, [each.column for each in predictor.inputs(with_strata=with_strata)])
        options = predictor.read_as_fitted(AS_WRITTEN, with_strata=with_strata)
        return table_of_columns(columns, frame.rows, options), frame.given.index

    def classes_of(self, labels: Any) -> Any:
        return pd.Series([self.classes.get(label, label) for label in labels]).array
