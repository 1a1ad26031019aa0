"""`scot predict`: apply a saved result to new rows."""

import argparse
import json
import math
from typing import Any

from scot._cli.fitting import read_options
from scot._cli.session import ExitCode, Session
from scot._io.bytes.writing import check_text_name, csv_text, is_json_name
from scot._io.cells.table import Table
from scot._io.formats.read import read_table
from scot._io.matrix.encoding import Encoding
from scot._io.matrix.predictor import Predictor
from scot._io.saved import read_saved
from scot._model.result import Result, Status
from scot._model.result_display import plain
from scot._model.result_json import encode_number
from scot._util.errors import InputError
from scot._util.files import check_writable, write_atomically


def run(options: argparse.Namespace, session: Session) -> int:
    if session.network.rank != 0:
        return ExitCode.SUCCESS
    with session.signals.interruptible():
        if options.output is not None:
            check_writable(options.output, [options.result, *options.files])
            check_text_name(options.output)
        result, encoding = _model(options.result, session)
        predictor = Predictor(result, encoding)
        reading = predictor.read_as_fitted(read_options(options), with_strata=bool(options.times))
        tables = [read_table(name, reading) for name in options.files]
        predicted = [_predictions(table, predictor, options, session) for table in tables]
        columns: dict[str, list[Any]] = {"row": [row for table in tables for row in table.rows.tolist()]}
        if len(tables) > 1:
            columns = {"file": [table.source for table in tables for _ in table.rows], **columns}
        for name in predicted[0]:
            cells = (cell for of_table in predicted for cell in of_table[name].tolist())
            columns[name] = [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in cells]
        as_json = options.json or is_json_name(options.output or "")
        text = _as_json(columns) if as_json else _as_csv(columns)
        if options.output is None:
            session.terminal.show(text.removesuffix("\n"))
        else:
            write_atomically(options.output, text.encode())
    return ExitCode.SUCCESS


def _model(name: str, session: Session) -> tuple[Result, Encoding]:
    result, encoding = read_saved(name)
    if encoding is None:
        raise InputError(f"{name} does not say how to read the columns; save it with `scot solve --output`")
    if not math.isfinite(result.objective):
        raise InputError(f"{name} holds no model: its status is {result.status}")
    if result.status != Status.OPTIMAL:
        session.terminal.note(f"the model in {name} is not proved optimal: its status is {result.status}")
    return result, encoding


def _predictions(table: Table, predictor: Predictor, options: argparse.Namespace, session: Session) -> dict[str, Any]:
    for notice in table.notices:
        session.terminal.note(notice)
    if options.missing == "error":
        for name in (feature.column for feature in predictor.features):
            if not table[name].filled.all():
                raise InputError(f"{table.place(int(table[name].filled.argmin()), name)}: the value is missing")
    return predictor.predict(table, session.terminal.note, allows_unseen=options.unseen == "empty", times=options.times)


def _as_csv(columns: dict[str, list[Any]]) -> str:
    cells = ([plain(cell) if isinstance(cell, str) else cell for cell in column] for column in columns.values())
    return csv_text([list(columns), *zip(*cells, strict=True)])


def _as_json(columns: dict[str, list[Any]]) -> str:
    fields = {
        name: [encode_number(cell) if isinstance(cell, float) else cell for cell in column]
        for name, column in columns.items()
    }
    return json.dumps({"format": "scot-predictions", "version": 1, **fields}, allow_nan=False) + "\n"
