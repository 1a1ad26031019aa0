"""Read texts as dates, where only their order matters."""

import re
import time
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from scot._util.errors import InputError
from scot._util.types import Array

_CENTURY_DAYS = 36525
_FIRST_YEAR, _LAST_YEAR = 1678, 2261
_COMPACT = {
    6: ("%Y%m",),
    7: ("%m%d%Y", "%d%m%Y"),
    8: ("%Y%m%d", "%m%d%Y", "%d%m%Y"),
    12: ("%Y%m%d%H%M",),
    14: ("%Y%m%d%H%M%S",),
}
#: Forms that pandas does not guess, with a space for each separator.
_DAYS = ("%m %d %y", "%d %m %y", "%y %m %d", "%d %b %y", "%d%b%Y", "%d%b%y", "%Y %m %d", "%m %d %Y", "%d %m %Y")
_MONTHS = ("%b %y", "%b %Y", "%B %Y", "%b%Y", "%Y %b", "%Y %B", "%m %Y", "%Y %m", "%b", "%B")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S %f", "%I:%M %p", "%I:%M:%S %p")
_FORMS = (*_DAYS, *_MONTHS, *_CLOCKS, *(f"{day} {clock}" for day in _DAYS for clock in _CLOCKS))
_SEPARATORS = re.compile(r"[-/.,\s年月日]+")
#: A quarter, month, week or half of a year, as in 2021Q1, 2021-M01 and Q1 2021.
_PARTS = (r"(?P<year>\d{4})[-: ]?[QMWH](?P<part>\d\d?)", r"[QMWH](?P<part>\d\d?)[-/ ]?(?P<year>\d{4})")
#: A column is one of dates if more than this share of its distinct texts are.
_MOST = 0.8


def readings(texts: Sequence[str], form: str | None = None) -> dict[str, Array]:
    """The days since 1970 of each text, or NaN, under each `strptime` format that reads the most of them.

    There are several where day and month could be either way round, and none if the texts are not dates.
    """
    series = pd.Series(texts, dtype=object)
    found = dict(_readings(series) if form is None else [(form, _days(series, form))]) if len(texts) else {}
    counts = {name: float(np.count_nonzero(~np.isnan(days))) for name, days in found.items()}
    needed = max([_MOST * len(texts), *counts.values()])
    return {name: days for name, days in found.items() if counts[name] >= needed}


def _readings(texts: pd.Series) -> Iterator[tuple[str, Array]]:
    sample = texts[len(texts) // 2]
    if sample.isdecimal():
        padded = texts.str.zfill(8) if len(sample) in (7, 8) else texts
        for form in _COMPACT.get(len(sample), ()):
            # The parser would take 2021011 for the first of January.
            yield form, np.where(padded.str.len() == len(sample) + len(sample) % 2, _days(padded, form), np.nan)
        return
    if re.match(r"\d{4}-\d\d-\d\d", sample):
        yield "ISO8601", _days(texts, "ISO8601")
    for pattern in _PARTS:
        if re.fullmatch(pattern, sample, re.IGNORECASE):
            parts = texts.str.extract(f"^{pattern}$", re.IGNORECASE).astype(float)
            yield "a part of a year", np.asarray((parts["year"] - 1970) * 365.25 + parts["part"])
    plain = texts.str.replace(_SEPARATORS, " ", regex=True).str.strip()
    fitting = [form for form in _FORMS if _fits(plain[len(texts) // 2], form)]
    mark = found[0] if (found := _SEPARATORS.search(sample)) else " "
    for form in fitting:
        yield form.replace(" ", mark, 2), _days(plain, form)
    if not fitting and re.search(r"\d{4}", sample) and re.search(r"[\s/.-]", sample):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            guesses = {guess_datetime_format(sample, dayfirst=first) for first in (False, True)}
        # Nobody writes the year, the day and then the month.
        yield from ((form, _days(texts, form)) for form in guesses if form and not re.match("%Y.?%d", form))


def _fits(text: str, form: str) -> bool:
    try:
        return bool(time.strptime(text, form))
    except ValueError:
        return False


def _days(texts: pd.Series, form: str) -> Array:
    try:
        moments = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"{form!r} is no format of dates: {error}") from None
    moments = moments.where(moments.dt.year.between(_FIRST_YEAR, _LAST_YEAR))
    days = np.array((moments - pd.Timestamp(0, tz="UTC").as_unit("s")) / pd.Timedelta(days=1), dtype=np.float64)
    if "%y" in form:
        # Each year of two digits is in the century that brings it nearest to the one before it.
        days[~np.isnan(days)] = np.unwrap(days[~np.isnan(days)], period=_CENTURY_DAYS)
    return days
