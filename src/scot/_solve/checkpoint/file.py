"""A checkpoint's file: JSON, under gzip, whose checksum shows any damage."""

import gzip
import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from scot._masters.native.region import Region
from scot._model.structure import Structure
from scot._primal.primal import Fit
from scot._solve.checkpoint.identity import Fingerprint, first_difference
from scot._util.errors import InputError
from scot._util.files import write_atomically
from scot._util.json_text import parse_object
from scot._util.types import Array, Indices

#: Version 1 has one size for each region, as its `budget`, and tells a wide region by its list of `decided` groups.
FORMAT, VERSION = "scot checkpoint", 2

_FLAGS = ("is_stuck", "needs_fits")
_GZIP = b"\x1f\x8b"
#: How every version starts, so that no other file need be unpacked.
_OPENING = b'{"format":"scot checkpoint",'


@dataclass(frozen=True)
class SavedSearch:
    """Every support is among the fits, or in an open region, or no better than the cutoff that the fits give."""

    fits: list[Fit]
    #: None if everything is open.
    regions: list[Region] | None
    #: Of tree nodes, in all runs so far.
    searched: int


@dataclass
class Saved:
    digests: dict[str, str]
    fingerprint: Fingerprint
    rel_gap: float
    #: For each k that has been begun.
    searches: dict[int, SavedSearch] = field(default_factory=dict)


def write(name: str, saved: Saved) -> None:
    fingerprint = saved.fingerprint
    content = {
        "format": FORMAT,
        "version": VERSION,
        "digests": saved.digests,
        "rel_gap": saved.rel_gap,
        "shift": _sparse(fingerprint.shift),
        "target_shift": np.asarray(fingerprint.target_shift).tolist(),
        "exponents": fingerprint.exponents.astype(int).tolist(),
        "values": fingerprint.values.tolist(),
        **_fingerprint_additions(fingerprint),
        "searches": {str(k): _search_to_dict(search) for k, search in saved.searches.items()},
    }
    write_atomically(name, gzip.compress(json.dumps(content, separators=(",", ":")).encode(), 1, mtime=0))


def read(name: str, structure: Structure, digests: dict[str, str]) -> Saved:
    """Raises `InputError` unless the file is whole, and its digests are these."""
    content = _content_of(name)
    if content.get("version") not in range(1, VERSION + 1):
        raise refusal(name, f"it has format version {content.get('version')!r}, and this SCOT reads 1 to {VERSION}")
    try:
        if difference := first_difference(digests, dict(content["digests"])):
            raise refusal(name, f"it is from another problem, which differs in {difference}")
        width, targets = max(structure.size - structure.features, 1), content["target_shift"]
        is_listed = isinstance(targets, list)
        fingerprint = Fingerprint(
            _dense(content["shift"], structure.features // width),
            _numbers(targets, width, np.isfinite) if is_listed else float(_numbers([targets], 1, np.isfinite)[0]),
            _numbers(content["exponents"], structure.size, lambda powers: np.abs(powers) <= 500),
            _numbers(content["values"], 3, np.isreal),
            content.get("rows_digest"),
            _numbers(content["near_values"], 3, np.isreal) if "near_values" in content else None,
        )
        searches = {int(k): _search_from(search, structure) for k, search in content["searches"].items()}
        return Saved(digests, fingerprint, float(_numbers([content["rel_gap"]], 1, np.isfinite)[0]), searches)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise refusal(name, f"it is damaged ({type(error).__name__}: {error})") from None


def refusal(name: str, cause: str) -> InputError:
    return InputError(f"cannot go on from the checkpoint {name}: {cause}. It is left as it is; name another file")


def _content_of(name: str) -> dict[str, Any]:
    try:
        with Path(name).open("rb") as file:
            if not (start := file.read(len(_GZIP))):
                raise refusal(name, "it is empty")
            file.seek(0)
            with gzip.GzipFile(fileobj=file) as packed:
                if start != _GZIP or packed.read(len(_OPENING)) != _OPENING:
                    raise refusal(name, "it is no checkpoint of SCOT's, or its start is damaged")
                text = _OPENING + packed.read()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise refusal(name, f"it is damaged ({error})") from None
    except OSError as error:
        raise refusal(name, str(error.strerror)) from None
    return parse_object(text, f"the checkpoint {name}")


def _fingerprint_additions(fingerprint: Fingerprint) -> dict[str, Any]:
    if fingerprint.near_values is None:
        return {}
    return {"rows_digest": fingerprint.rows_digest, "near_values": fingerprint.near_values.tolist()}


def _search_to_dict(search: SavedSearch) -> dict[str, Any]:
    # Relatives share one list of free groups, which may be very long.
    lists = {id(region.listed): region.listed for region in search.regions or ()}
    numbers = {key: number for number, key in enumerate(lists)}
    return {
        "searched": int(search.searched),
        "fits": [_fit_to_dict(fit) for fit in search.fits],
        "free": [free.tolist() for free in lists.values()],
        "nodes": search.regions and [_region_to_dict(each, numbers[id(each.listed)]) for each in search.regions],
    }


def _search_from(content: dict[str, Any], structure: Structure) -> SavedSearch:
    lists = [np.sort(_indices(free, structure.group_count)) for free in content["free"]]
    nodes = None if content["nodes"] is None else [_region_from(node, lists, structure) for node in content["nodes"]]
    searched = int(_indices([content["searched"]], 2**62)[0])
    return SavedSearch([_fit_from(fit, structure) for fit in content["fits"]], nodes, searched)


def _region_to_dict(region: Region, free: int) -> dict[str, Any]:
    content = {"forced": list(map(int, region.forced)), "free": free, "decided": region.decided.tolist()}
    content |= {"sizes": [int(region.fewest), int(region.most)], "bound": float(region.bound)}
    return content | {"is_wide": region.is_wide} | {flag: True for flag in _FLAGS if getattr(region, flag)}


def _region_from(content: dict[str, Any], lists: list[Indices], structure: Structure) -> Region:
    groups, listed = structure.group_count, lists[_indices([content["free"]], len(lists))[0]]
    forced, decided = _indices(content["forced"], groups), _indices(content.get("decided", []), groups)
    fewest, most = (int(_indices([size], 2**31)[0]) for size in content.get("sizes") or [content["budget"]] * 2)
    (bound,), is_wide = _numbers([content["bound"]]).tolist(), content.get("is_wide", "decided" in content)
    region = Region(tuple(forced.tolist()), listed, fewest, most, bound, decided)
    flags: dict[str, Any] = {flag: bool(content.get(flag)) for flag in _FLAGS}
    return replace(region, is_wide=None if is_wide is None else bool(is_wide), **flags)


def _fit_to_dict(fit: Fit) -> dict[str, Any]:
    numbers = [float(number) for number in (fit.value, fit.lower, fit.rounding)]
    content = {"support": list(map(int, fit.support)), "x": _sparse(fit.x), "numbers": numbers, "cause": fit.cause}
    return content | ({"unbounded": True} if fit.unbounded else {})


def _fit_from(content: dict[str, Any], structure: Structure) -> Fit:
    support = tuple(_indices(content["support"], structure.group_count).tolist())
    value, lower, rounding = _numbers(content["numbers"], 3).tolist()
    x, unbounded = _dense(content["x"], structure.size), bool(content.get("unbounded"))
    return Fit(support, x, value, lower, rounding, unbounded=unbounded, cause=str(content["cause"]))


def _sparse(vector: Array) -> list[Any]:
    places = np.flatnonzero(vector)
    return [places.tolist(), vector[places].tolist()]


def _dense(content: list[Any], size: int) -> Array:
    (places, values), vector = content, np.zeros(size)
    vector[_indices(places, size)] = _numbers(values, len(places), np.isfinite)
    return vector


def _indices(content: list[int], limit: int) -> Indices:
    if not isinstance(content, list) or not set(map(type, content)) <= {int} or len(set(content)) < len(content):
        raise ValueError("a list must hold distinct whole numbers")
    if content and not 0 <= min(content) <= max(content) < limit:
        raise ValueError("an index is out of range")
    return np.array(content, dtype=np.intp)


def _numbers(content: list[float], count: int = 1, is_fit: Callable[[Array], Any] = lambda x: ~np.isnan(x)) -> Array:
    if len(content) != count or not set(map(type, content)) <= {int, float}:
        raise ValueError(f"{count} numbers are needed")
    if not is_fit(numbers := np.array(content, dtype=np.float64)).all():
        raise ValueError("a number is out of range")
    return numbers
