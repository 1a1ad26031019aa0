"""The file that `--output` saves: a result's own JSON, with the encoding of the columns under `model`."""

import dataclasses
import json
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from scot._io.bytes.source import open_source, reading
from scot._io.cells.table import tidy, tidy_all
from scot._io.matrix.encoding import Baseline, Encoding, Feature, Kind, Product, Run
from scot._io.matrix.losses import LOSSES
from scot._model.result import Result
from scot._model.result_json import WIDEST_WHOLE, fields_from_dict, result_to_dict
from scot._util.errors import InputError
from scot._util.json_text import parse_object

#: Version 1 lists every feature. Version 2, for a wide result, lists only those that it uses. Version 3 is as 2, and
#: may have products, an offset, several responses or any loss. Version 4 may also impute, and have baseline hazards.
MODEL_VERSIONS = (1, 2, 3, 4)
#: The fields that a model has from a version on.
_ADDED_IN = {3: ("offset", "responses"), 4: ("fill", "strata", "baselines")}
#: Only a formula sets these, and a model from a formula is never saved.
_NOT_SAVED = ("group", "sign")
MAX_JSON_BYTES = 2**28
_FIRST_LOSSES = ("least-squares", "logistic", "poisson")


def summary(result: Result, encoding: Encoding, rows_used: int) -> dict[str, Any]:
    """What `--json` prints. `result` is in the file's units."""
    fields = result_to_dict(result)
    for key in ("x", "support_values", "support_names"):
        fields.pop(key, None)
    fields["coefficients"] = {encoding.names[place]: result.x[place].tolist() for place in result.support}
    described = {"rows_used": rows_used, "target": encoding.target, "loss": encoding.loss, "labels": encoding.labels}
    return fields | described | {"format": "scot-summary"}


def saved_text(result: Result, encoding: Encoding, rows_used: int, more: Mapping[str, Any] = {}) -> str:
    """`more` is what was found out about the model, under keys of its own."""
    version = _oldest_version(result, encoding)
    left_out = {*_NOT_SAVED, *(name for since, names in _ADDED_IN.items() if since > version for name in names)}

    def saved(part: Any) -> dict[str, Any]:
        return {each.name: getattr(part, each.name) for each in dataclasses.fields(part) if each.name not in left_out}

    features = encoding.features_of(np.arange(len(result.x)) if version == 1 else result.support)
    model = {"version": version, **saved(encoding), "features": features}
    fields = summary(result, encoding, rows_used) | result_to_dict(result) | {"model": model, **more}
    return json.dumps(fields, allow_nan=False, default=saved) + "\n"


def _oldest_version(result: Result, encoding: Encoding) -> int:
    """That can hold the model, so that as many releases as possible read it."""
    first = encoding.features[0]
    is_imputed = bool(first.fills) if isinstance(first, Run) else isinstance(first, Feature) and first.fill is not None
    if is_imputed or encoding.strata or encoding.baselines:
        return 4
    has_products = isinstance(encoding.features[-1], Product)
    if has_products or encoding.loss not in _FIRST_LOSSES or encoding.offset is not None or encoding.responses:
        return 3
    return 1 if len(result.x) <= WIDEST_WHOLE else 2


def read_json_file(name: str) -> dict[str, Any]:
    source = open_source(name)
    with reading(name, "JSON"):
        if source.size > MAX_JSON_BYTES:
            raise InputError(f"{name} is too large: the limit for a result or settings is {MAX_JSON_BYTES >> 20} MiB")
        return parse_object(source.head(source.size), name)


def read_saved(name: str) -> tuple[Result, Encoding | None]:
    """The encoding is None for a result that was saved from Python."""
    fields = read_json_file(name)
    if fields.get("format") == "scot-summary":
        raise InputError(f"{name} holds what --json prints; save the result with --output instead")
    try:
        result = Result(**fields_from_dict(fields))
        return result, _encoding(fields["model"], result) if "model" in fields else None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _encoding(model: Any, result: Result) -> Encoding:
    match model:
        case {"version": int(version)} if version not in MODEL_VERSIONS:
            raise InputError(f"the model has format version {version}, but this SCOT reads versions 1 to 4")
        case {"version": int(), "target": str(target), "loss": str(loss), "features": list(features), "labels": labels}:
            count = len(labels) if isinstance(labels, list) and all(isinstance(x, str) for x in labels) else 0
            if loss in LOSSES and {"logistic": count == 2, "multinomial": count > 1}.get(loss, labels is None):
                texts = _texts(model, "missing_values"), _texts(model, "not_missing")
                classes = tuple(labels) if labels else None
                numbered, offset = model.get("numbered_columns"), model.get("offset")
                encoding = Encoding(target, loss, tuple(map(_part, features)), classes, *texts, numbered)
                encoding = dataclasses.replace(encoding, offset=offset, responses=_texts(model, "responses"))
                is_typed = isinstance(numbered, int | None) and isinstance(offset, str | None)
                if is_typed and _matches(encoding, result, is_whole=model["version"] == 1):
                    return _with_hazards(encoding, model.get("strata"), model.get("baselines", []))
    raise InputError("the saved model is damaged, or does not match its coefficients")


def _with_hazards(encoding: Encoding, saved_strata: Any, saved: Any) -> Encoding:
    strata = None if saved_strata is None else _feature(saved_strata)
    if not isinstance(saved, list) or len(saved) not in (0, len(strata.levels) if strata else 1):
        raise InputError("the saved model's baseline hazards do not match its strata")
    if strata and (strata.kind is not Kind.CATEGORY or strata.reference is not None):
        raise InputError("the saved model's strata are damaged")
    return dataclasses.replace(encoding, strata=strata, baselines=tuple(map(_baseline, saved)))


def _baseline(saved: Any) -> Baseline:
    match saved:
        case {"times": list(times), "log_hazards": list(hazards)} if all(map(_is_number, times + hazards)):
            if len(times) == len(hazards) and times == sorted(times):
                return Baseline(tuple(times), tuple(hazards))
    raise InputError("a baseline hazard of the saved model is damaged")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _matches(encoding: Encoding, result: Result, is_whole: bool) -> bool:
    if (
        not result.feature_names
        or result.column_names != encoding.column_names
        or (result.x.ndim > 1) != bool(result.column_names)
    ):
        return False
    if is_whole:
        return tidy_all(encoding.names) == tidy_all(result.feature_names)
    return {tidy(result.feature_names[place]) for place in result.support} <= set(tidy_all(encoding.names))


def _texts(model: dict[str, Any], key: str) -> tuple[str, ...]:
    texts = model.get(key, [])
    if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
        raise InputError(f"the saved model's {key} is damaged")
    return tuple(texts)


def _part(saved: Any) -> Feature | Product:
    match saved:
        case {"factors": [first, second]}:
            return Product((_feature(first), _feature(second)))
    return _feature(saved)


def _feature(saved: Any) -> Feature:
    match saved:
        case {"column": str(column), "kind": str(kind), "levels": list(levels), "reference": str() | None as reference}:
            fits = kind in list(Kind) and bool(levels) == (kind == Kind.CATEGORY)
            unit, fill = saved.get("unit"), saved.get("fill")
            fits &= fill is None or (_is_number(fill) and (not levels or fill in range(-1, len(levels))))
            if fits and isinstance(unit, str | None) and all(isinstance(level, str) for level in levels):
                return Feature(column, Kind(kind), tuple(map(tidy, levels)), reference and tidy(reference), unit, fill)
    raise InputError("a feature of the saved model is damaged")
