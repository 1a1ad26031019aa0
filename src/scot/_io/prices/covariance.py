"""Recognise a table that is itself a covariance matrix, perhaps with a row or a column of mean returns."""

import re

import numpy as np

from scot._io.cells.table import ROW_NAMES, Table, listed, quoted
from scot._io.matrix.encoding import Feature
from scot._io.prices.panel import selected
from scot._io.prices.request import MarketRequest, Say
from scot._util.errors import InputError
from scot._util.types import Array

_MEAN_NAME = re.compile(r"(?:^|[\W_])(?:means?|mu|averages?|avg|returns?|ret|expected)(?:$|[\W_])", re.IGNORECASE)
#: The two halves may have been rounded differently, by this share of the product of the standard deviations.
_ASYMMETRY = 1e-4


def find_covariance(table: Table, request: MarketRequest, say: Say) -> tuple[list[str], Array, Array | None] | None:
    """The assets, their covariance and their means. None if the table is one of periods."""
    could_be_square = -1 <= len(table.header) - len(table.rows) <= 2 and len(table.rows) > 1
    found = _square(table) if could_be_square and request.covariance is not False else None
    if found is None:
        if request.covariance:
            raise InputError(f"{table.source} is no covariance matrix: it must be square and symmetric")
        return None
    names, matrix, mean, origin = found
    if request.prices:
        raise InputError(
            f"{table.source} is symmetric, as a covariance matrix is; drop --prices, or add --no-covariance"
        )
    if (matrix.diagonal() == 1).all() and not request.covariance:
        raise InputError(
            f"{table.source} has ones on its diagonal, so it holds correlations; multiply them by the standard "
            "deviations, or add --covariance to give each asset a variance of 1"
        )
    means = "" if mean is None else f", with the mean returns in {origin}"
    say(f"{table.source} is read as a covariance matrix{means}; --no-covariance reads its rows as periods")
    assets = selected(table.source, {name: name for name in names}, table.header, request)
    if not (kept := np.flatnonzero(np.isin(names, assets))).size:
        raise InputError(f"every asset in {table.source} is left out")
    return assets, matrix[np.ix_(kept, kept)], None if mean is None else mean[kept]


def _square(table: Table) -> tuple[list[str], Array, Array | None, str] | None:
    first, rows = table[table.header[0]], np.arange(len(table.rows))
    codes, labels = first.labels()
    row_of = {labels[code]: row for row, code in enumerate(codes.tolist()) if code >= 0}
    names = [name for name in table.header[1:] if name in row_of]
    if is_labelled := len(names) >= max(len(rows) - 1, 2):
        others, spare_rows = [name for name in table.header[1:] if name not in row_of], row_of.keys() - set(names)
        rows = np.array([row_of[name] for name in names])
        choices = [(names, others)]
    else:
        numeric = table.header[first.codes is not None or table.header[0] == ROW_NAMES :]
        choices = [(numeric, []), (numeric[1:], numeric[:1]), (numeric[:-1], numeric[-1:])]
        spare_rows = set()
    for names, others in choices:
        if len(names) != len(rows) or (not is_labelled and any(table[name].codes is not None for name in names)):
            continue
        values = np.column_stack([Feature(name).values(table) for name in names])
        if (matrix := _symmetric(values[rows])) is None:
            continue
        spares = [(f"column {quoted(name)}", name, Feature(name).values(table)[rows]) for name in others]
        spares += [(f"row {quoted(name)}", name, values[row_of[name]]) for name in spare_rows]
        means = [spare for spare in spares if _MEAN_NAME.search(spare[1]) or table.numbered]
        if spares and (len(means) != 1 or np.isnan(means[0][2]).any()):
            raise InputError(
                f"{table.source} has {listed(spare[1] for spare in spares)} beside its covariance matrix; "
                "if that holds each asset's mean return, name it 'mean', and otherwise remove it"
            )
        return names, matrix, means[0][2] if means else None, means[0][0] if means else ""
    if is_labelled:
        raise InputError(
            f"{table.source} names its rows as its columns, but is not symmetric, as a covariance matrix is; "
            "correct it, or read its rows as periods with --no-covariance"
        )
    return None


def _symmetric(values: Array) -> Array | None:
    """Either triangle may be left empty."""
    matrix = np.where(np.isnan(values), values.T, values)
    if np.isnan(matrix).any() or (matrix.diagonal() < 0).any():
        return None
    deviations = np.sqrt(matrix.diagonal())
    is_symmetric = (np.abs(matrix - matrix.T) <= _ASYMMETRY * np.outer(deviations, deviations)).all()
    return (matrix + matrix.T) / 2 if is_symmetric else None
