"""A result as a table, in plain text and in HTML."""

import html
import math
import unicodedata
from collections.abc import Mapping

import numpy as np

from scot._model.answer import Answer

_MAX_ROWS = 100

Rows = list[tuple[str, str]]


def plain(text: str) -> str:
    """`text` with control characters spelled out, so that a column's name cannot steer a terminal."""
    return "".join(
        character if character.isprintable() or unicodedata.category(character) == "Zs" else ascii(character)[1:-1]
        for character in text
    )


def feature_label(result: Answer, feature: int) -> str:
    return f"x[{feature}]" if result.feature_names is None else plain(result.feature_names[feature])


def column_suffixes(result: Answer) -> list[str]:
    """What follows a feature's name in the name of each of its coefficients."""
    if result.x.ndim == 1:
        return [""]
    return [f" [{plain(name)}]" for name in result.column_names or map(str, range(result.x.shape[1]))]


def format_gap(gap: float) -> str:
    if not math.isfinite(gap):
        return "unknown"
    return f"{100 * gap:.3g}%" if 1e-4 <= gap < 9.995 else f"{gap:.2g}"


def distance_from_best(result: Answer) -> str:
    """Under a criterion. It is rounded up, since it is a claim."""
    assert result.score is not None and result.score_bound is not None
    points = 0.0 if result.score == result.score_bound else result.score - result.score_bound
    return f"at most {math.ceil(100 * points) / 100:,.2f} points from the best" if math.isfinite(points) else "no bound"


def format_seconds(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def as_text(result: Answer) -> str:
    return "\n".join([headline(result), *coefficient_table(result), *labelled(outcome(result))])


def coefficient_table(
    result: Answer, columns: Mapping[str, list[str]] = {}, header: tuple[str, str] = ("feature", "coefficient")
) -> list[str]:
    """Lines, after a blank one. Each of `columns` has a cell for each coefficient of the support, and the intercept."""
    if not (coefficients := _coefficients(result)):
        return []
    rows = [header, *coefficients]
    width = max(_width(name) + 2 + len(value) for name, value in rows)
    lines = [f"  {name}{value:>{width - _width(name)}}" for name, value in rows]
    count = result.x[result.support].size
    for title, texts in columns.items():
        cells = [title, *texts[: min(count, _MAX_ROWS)], *[""] * (count > _MAX_ROWS), *texts[count:]][: len(lines)]
        room = max(map(len, cells)) + 2
        lines = [f"{line}{cell:>{room}}" for line, cell in zip(lines, cells, strict=True)]
    return ["", *(line.rstrip() for line in lines)]


def labelled(rows: Rows) -> list[str]:
    return ["", *(f"  {name:<13}{value}" for name, value in rows)]


def as_html(result: Answer) -> str:
    parts = [f"<p><strong>{html.escape(headline(result))}</strong></p>"]
    if coefficients := _coefficients(result):
        head = "<thead><tr><th>feature</th><th>coefficient</th></tr></thead>"
        parts.append(f"<table>{head}{_html_body(coefficients)}</table>")
    parts.append(f"<table>{_html_body(outcome(result))}</table>")
    # These classes keep a notebook from typesetting whatever lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def headline(result: Answer) -> str:
    return f"{result.status}: {plain(result.message)}" if result.message else str(result.status)


def _coefficients(result: Answer) -> Rows:
    support, suffixes = result.support, column_suffixes(result)
    names = [feature_label(result, feature) + suffix for feature in support[:_MAX_ROWS] for suffix in suffixes]
    values = result.x[support].ravel()
    rows = [(name, f"{value:.6g}") for name, value in zip(names, values[:_MAX_ROWS], strict=False)]
    if len(values) > _MAX_ROWS:
        rows.append((f"({len(values) - _MAX_ROWS:,} more)", ""))
    if np.any(result.intercept):
        intercepts = zip(suffixes, np.ravel(result.intercept), strict=True)
        rows += [(f"(intercept){suffix}", f"{value:.6g}") for suffix, value in intercepts]
    return rows


def outcome(result: Answer) -> Rows:
    proof = [("lower bound", f"{result.lower_bound:.10g}"), ("gap", format_gap(result.gap))]
    if result.score is not None:
        proof = [("score", f"{result.score:.10g}, {distance_from_best(result)}")]
    return [
        ("non-zeros", f"{len(result.support)} of {len(result.x)} (k = {result.k})"),
        ("objective", f"{result.objective:.10g}"),
        *proof,
        ("time", format_seconds(result.seconds)),
    ]


def _width(text: str) -> int:
    """The number of terminal cells that `text` fills."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _html_body(rows: Rows) -> str:
    cells = (f"<tr><td>{html.escape(name)}</td><td>{html.escape(value)}</td></tr>" for name, value in rows)
    return f"<tbody>{''.join(cells)}</tbody>"
