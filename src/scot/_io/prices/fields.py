"""Choose one figure for each asset, where a download has several: opens, closes, volumes and so on."""

import re
from collections import Counter
from collections.abc import Sequence

from scot._io.cells.table import Table, listed, quoted
from scot._io.prices.request import MarketRequest, Say
from scot._util.errors import InputError

#: The best first. An adjusted close counts dividends and splits.
_PRICES = (
    r"adj(?:usted)?[\W_]*(?:close|price)|close[\W_]*adj(?:usted)?|adjusted",
    "close",
    r"(?:px_)?last",
    "price|prc",
)
_RETURNS = ("returns?|ret",)
_OTHER_FIELD = re.compile("open|high|low|vol(ume)?", re.IGNORECASE)
_PUNCTUATION = " ._-:/|,()[]'\""


def field_of_long_table(table: Table, names: Sequence[str], request: MarketRequest) -> str:
    """Which of the columns `names` holds the values."""
    if request.field is not None:
        return table.names.find(request.field)
    if len(names) == 1:
        return names[0]
    for pattern in _wanted(request):
        if matches := [name for name in names if _asset_in(name, pattern) is not None]:
            _check_kind(table, matches[0], pattern, request)
            return min(matches, key=len)
    raise InputError(
        f"{table.source} is a long table, with several rows for each period; choose one of {listed(names)} with --field"
    )


def columns_of_assets(table: Table, names: Sequence[str], request: MarketRequest, say: Say) -> dict[str, str]:
    """Each asset's column, among `names` such as `Close AAPL` or `AAPL.Volume`. Most tables have just one for each."""
    chosen: dict[str, tuple[str, str]] = {}
    for pattern in _wanted(request):
        has_field = re.compile(pattern, re.IGNORECASE).search
        for name in filter(has_field, names):
            is_taken = any(name == column for column, _ in chosen.values())
            if (asset := _asset_in(name, pattern)) is not None and not is_taken and table[name].has_number.any():
                chosen.setdefault(asset, (name, pattern))
    used = {column: asset for asset, (column, _) in chosen.items()}
    if request.field is not None and not used:
        raise InputError(f"{table.source} has no column of the field {quoted(request.field)}; it has {listed(names)}")
    fields = {name: field for name in names if name not in used and (field := _field_in(name, chosen))} if used else {}
    # Gold Miners is no field of Gold Price, unless other assets have it too.
    counts = Counter(fields.values())
    is_download = any(count > 1 or _OTHER_FIELD.fullmatch(field) for field, count in counts.items())
    if request.field is None and not is_download and not _are_rivals(counts):
        return {name: name for name in names}
    _check_kind(table, *next(iter(chosen.values())), request)
    say(
        f"{table.source} has several figures for each asset, so {listed(used, 3)} are used and {listed(fields, 3)} "
        "are left out; --field chooses others"
    )
    return {used.get(name) or name: name for name in names if name not in fields}


def _are_rivals(fields: Counter[str]) -> bool:
    return any(re.fullmatch(pattern, field, re.IGNORECASE) for field in fields for pattern in _PRICES + _RETURNS)


def _wanted(request: MarketRequest) -> tuple[str, ...]:
    if request.field is not None:
        return (r"[\W_]*".join(map(re.escape, request.field.split())),)
    return _PRICES if request.prices else _RETURNS + _PRICES


def _check_kind(table: Table, name: str, pattern: str, request: MarketRequest) -> None:
    if pattern in _PRICES and not request.prices and request.field is None:
        raise InputError(f"{table.source}: {quoted(name)} holds prices; add --prices, or choose returns with --field")


def _asset_in(name: str, field: str) -> str | None:
    """What is left of a name that starts or ends with the field. It is empty if the field is the whole name."""
    bare = name.strip(_PUNCTUATION + "*")
    for pattern in (f"(?:{field})()", rf"(?:{field})[\W_](.+)", rf"(.+?)[\W_](?:{field})"):
        if match := re.fullmatch(pattern, bare, re.IGNORECASE):
            asset = match[1].strip(_PUNCTUATION)
            # Close is no field of the asset Adj, nor of AAPL Adj.
            return None if re.search(r"(^|[\W_])adj(usted)?([\W_]|$)", asset, re.IGNORECASE) else asset
    return None


def _field_in(name: str, assets: dict[str, tuple[str, str]]) -> str | None:
    """What is left of a name that starts or ends with one of the assets."""
    bare = name.strip(_PUNCTUATION)
    for gap in re.finditer(r"[\W_]", bare):
        head, tail = bare[: gap.start()].strip(_PUNCTUATION), bare[gap.end() :].strip(_PUNCTUATION)
        if head and tail and (head in assets or tail in assets):
            return head if tail in assets else tail
    return bare if "" in assets else None
