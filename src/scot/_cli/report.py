"""What `scot solve` says of its model, as text, as JSON and as a spreadsheet."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from scot._cli.session import Terminal
from scot._fit.bootstrap import Bootstrap
from scot._fit.model import Model
from scot._io.bytes.writing import csv_text
from scot._io.saved import summary
from scot._model.result_display import plain
from scot._model.result_json import encode_number

_STATISTICS = ("intercept_error", "r_squared", "deviance", "aic", "aicc", "bic", "auc", "concordance", "dispersion")
_BOOTSTRAP_FIGURES = ("count", "failed", "unproved", "measure", "apparent", "optimism", "corrected")


@dataclass
class Report:
    model: Model
    alternatives: Any = None
    bootstrap: Bootstrap | None = None

    @property
    def is_complete(self) -> bool:
        is_listed = self.alternatives is None or self.alternatives.attrs["is_complete"]
        return is_listed and (self.bootstrap is None or self.bootstrap.is_complete)

    def show(self, terminal: Terminal, *, as_json: bool) -> None:
        model = self.model
        if as_json:
            fields = summary(model.result, model._encoding, model._fitting.dataset.rows_used)
            terminal.show_json(fields | self._statistics() | self.findings())
        else:
            parts = [repr(model)]
            parts += [] if self.alternatives is None else [_alternatives_text(self.alternatives)]
            parts += [] if self.bootstrap is None else [_bootstrap_text(self.bootstrap)]
            terminal.show("\n\n".join(parts))

    def findings(self) -> dict[str, Any]:
        """The fields that are both printed and saved."""
        model, bootstrap, found = self.model, self.bootstrap, dict[str, Any]()
        if model._has_answer:
            found |= {"terms": model.terms, "table": _records(model.table().reset_index())}
        if model.validation is not None:
            found["cv"] = {"k": model.result.k, "ridge": model.ridge, "scores": _records(model.validation)}
        if self.alternatives is not None:
            found["alternatives"] = _records(self.alternatives)
            found["alternatives_are_complete"] = self.alternatives.attrs["is_complete"]
        if bootstrap is not None:
            found["bootstrap"] = {name: _json(getattr(bootstrap, name)) for name in _BOOTSTRAP_FIGURES} | {
                "inclusion": bootstrap.inclusion[bootstrap.inclusion > 0].to_dict(),
                "table": _records(bootstrap.table.reset_index()),
            }
        return found

    def spreadsheet(self) -> str:
        table = (self.bootstrap.table if self.bootstrap else self.model.table()).reset_index()
        rows = ([plain(cell) if isinstance(cell, str) else cell for cell in row] for row in table.to_numpy().tolist())
        return csv_text([list(table.columns), *rows])

    def _statistics(self) -> dict[str, Any]:
        if (described := self.model.summary) is None:
            return {}
        names = described.result.feature_names or ()
        errors = zip(described.result.support, described.standard_errors, strict=True)
        return {
            "standard_errors": {names[place]: _json(error) for place, error in errors},
            "aliased": [names[place] for place in described.aliased],
            **{name: _json(getattr(described, name)) for name in _STATISTICS},
        }


def _json(value: Any) -> Any:
    if isinstance(value, tuple | list) or np.ndim(value):
        return list(map(_json, value))
    if not isinstance(value, float):
        return value
    return None if math.isnan(value) else encode_number(float(value))


def _records(frame: Any) -> list[dict[str, Any]]:
    return [{name: _json(cell) for name, cell in row.items()} for row in frame.to_dict("records")]


def listed_terms(terms: tuple[str, ...]) -> str:
    return ", ".join(map(plain, terms)) or "(none)"


def _alternatives_text(models: Any) -> str:
    claim = "and no other" if models.attrs["is_complete"] else "and there may be more"
    headline = f"{len(models):,} found within {models.attrs['within']:g} of the best model, {claim}"
    rows = [(f"{score:.2f}", f"{above:.2f}", listed_terms(terms)) for terms, score, above in models.to_numpy()]
    return "\n".join([headline, "", *aligned([("score", "difference", "features"), *rows], ">><")])


def _bootstrap_text(bootstrap: Bootstrap) -> str:
    table, ratio = bootstrap.table, bootstrap.table.attrs["ratio"]
    table = table[table["term"].isin(bootstrap.terms)].dropna(subset="coefficient")
    figures = table[["ratio", "ratio_low", "ratio_high"] if ratio else ["coefficient", "low", "high"]]
    rows = [(name, f"{value:.4g}", f"{low:.4g} to {high:.4g}") for name, value, low, high in figures.itertuples()]
    header = "feature", ratio or "coefficient", "95% interval, with the selection"
    return "\n".join([repr(bootstrap), *(["", *aligned([header, *rows], "<>>")] if rows else [])])


def aligned(rows: list[tuple[str, ...]], sides: str, indent: str = "  ") -> list[str]:
    """`sides` has < or > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{side}{width}" for side, width in zip(sides, widths, strict=True)]
    return [(indent + "  ".join(map(format, row, formats, strict=True))).rstrip() for row in rows]
