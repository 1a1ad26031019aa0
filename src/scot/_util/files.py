"""Write files so that a reader, or a killed job, never meets half of one."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from scot._util.errors import InputError


def check_writable(name: str, inputs: Iterable[str] = ()) -> None:
    """Refuse a path that `write_atomically` could not replace, or that holds an input. Nothing is changed."""
    path = Path(name)
    try:
        if not name or name.endswith(os.sep) or path.is_dir():
            raise InputError(f"cannot write {name!r}: it is a folder, not a file")
        if path.is_file() and any(Path(other).exists() and path.samefile(other) for other in inputs):
            raise InputError(f"cannot write {name}: it is also an input, which would be lost")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {name}: Permission denied")
        if not is_stream(name):
            with contextlib.suppress(FileNotFoundError):
                path.stat()  # `exists` hides a name that is too long, and a loop of links.
            probe = _temporary_beside(path.resolve())
            probe.touch(exist_ok=False)
            probe.unlink()
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot write {name}: {getattr(error, 'strerror', error)}") from None


def is_stream(name: str) -> bool:
    """Whether `name` is a pipe or a device, which must be written to and not replaced."""
    path = Path(name)
    return path.exists() and (not path.is_file() or name.startswith(("/dev/std", "/dev/fd/")))


def write_atomically(name: str, content: bytes) -> None:
    try:
        if is_stream(name):
            with Path(name).open("ab") as stream:
                stream.write(content)
        else:
            _replace(Path(name).resolve(), content)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {name}: {error.strerror}") from None


def _replace(path: Path, content: bytes) -> None:
    temporary = _temporary_beside(path)
    try:
        with temporary.open("xb") as stream:
            with contextlib.suppress(OSError):
                shutil.copymode(path, temporary)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".scot-{secrets.token_hex(6)}.tmp")
