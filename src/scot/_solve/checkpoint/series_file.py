"""The checkpoint of several solves: their results, as JSON under gzip. Each open search has a file beside it."""

import gzip
import json
import zlib
from contextlib import suppress
from pathlib import Path

from scot._model.result import Result, Status
from scot._model.result_json import fields_from_dict, result_to_dict
from scot._solve.checkpoint.file import refusal
from scot._solve.checkpoint.identity import digest_of
from scot._util.errors import InputError, UnsavedCheckpoint, warn
from scot._util.files import check_writable, is_stream, write_atomically
from scot._util.json_text import parse_object

FORMAT, VERSION = "scot series checkpoint", 1

#: How every version starts, so that no other file need be unpacked.
_OPENING = b'{"format":"scot series checkpoint",'


class SeriesFile:
    def __init__(self, name: str, identity: object, rel_gap: float) -> None:
        check_writable(name)
        if is_stream(name):
            raise InputError(f"the checkpoint {name} must be a file, not a pipe or a device")
        self._name, self._digest, self._rel_gap = name, digest_of(identity), float(rel_gap)
        #: Each result's text, so that a save costs little more than its new one.
        self._texts: dict[str, str] = {}

    def search_file(self, key: str) -> str:
        return f"{self._name}.{digest_of([self._digest, key])}"

    def read(self) -> dict[str, Result]:
        if not Path(self._name).exists():
            return {}
        content = parse_object(self._unpacked(), f"the checkpoint {self._name}")
        if (version := content.get("version")) != VERSION:
            raise refusal(self._name, f"it has format version {version!r}, and this SCOT reads {VERSION}")
        if content.get("digest") != self._digest:
            raise refusal(self._name, "it is from another problem")
        try:
            rel_gap = float(content["rel_gap"])
            results = {key: Result(**fields_from_dict(saved)) for key, saved in content["results"].items()}
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise refusal(self._name, f"it is damaged ({error})") from None
        if self._rel_gap < rel_gap:
            raise refusal(self._name, f"its searches have pruned with rel_gap={rel_gap:g}, so it proves no less")
        return results

    def write(self, results: dict[str, Result], changed: str) -> None:
        for key in [key for key in results if key == changed or key not in self._texts]:
            self._texts[key] = f"{json.dumps(key)}:{json.dumps(result_to_dict(results[key]))}"
        head = {"format": FORMAT, "version": VERSION, "digest": self._digest, "rel_gap": self._rel_gap}
        text = json.dumps(head, separators=(",", ":"))[:-1] + ',"results":{' + ",".join(self._texts.values()) + "}}"
        try:
            write_atomically(self._name, gzip.compress(text.encode(), 1, mtime=0))
        except OSError as error:
            warn(f"{error.strerror}; the solve goes on, but the checkpoint is out of date", UnsavedCheckpoint)
            return
        if results[changed].status not in (Status.TIME_LIMIT, Status.INTERRUPTED):
            with suppress(OSError):
                Path(self.search_file(changed)).unlink()

    def _unpacked(self) -> bytes:
        try:
            with gzip.open(self._name) as packed:
                if packed.read(len(_OPENING)) != _OPENING:
                    raise refusal(self._name, "it is no checkpoint of a frontier")
                return _OPENING + packed.read()
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise refusal(self._name, f"it is damaged, or no checkpoint of SCOT's ({error})") from None
        except OSError as error:
            raise refusal(self._name, str(error.strerror)) from None
