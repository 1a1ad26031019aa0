"""A file's bytes: opened, decompressed within a limit, and decoded to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from scot._util.checks import check_memory
from scot._util.errors import InputError

#: A compressed file may grow to this many bytes, or by this factor, whichever is more.
MAX_EXPANDED_BYTES = 2**28
MAX_EXPANSION = 500

_BLOCK_BYTES = 2**18
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Source:
    """Bytes that can be read more than once: the file `name` itself, or `content` made from it."""

    name: str
    content: bytes | None = None

    def open(self) -> IO[bytes]:
        return Path(self.name).open("rb") if self.content is None else io.BytesIO(self.content)

    @property
    def size(self) -> int:
        return Path(self.name).stat().st_size if self.content is None else len(self.content)

    def head(self, size: int = 4096) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def text_head(self, size: int) -> bytes:
        """The first bytes without a byte-order mark, and in UTF-8 if there was one."""
        head = self.head(size)
        marked = _marked_encoding(head)
        return head.decode(marked, "replace").removeprefix("\ufeff").encode() if marked else head

    def line_blocks(self) -> Iterator[bytes]:
        """All the bytes, in blocks of whole lines."""
        with self.open() as stream:
            while block := stream.read(_BLOCK_BYTES):
                yield block + stream.readline()

    def first_lines(self, count: int) -> Source:
        with self.open() as stream:
            return Source(self.name, b"".join(islice(stream, count)))

    @cached_property
    def members(self) -> list[str] | None:
        """The files inside, if this is a zip archive."""
        if not self.head().startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return None
        with reading(self.name, "a workbook or an archive"), self.open() as stream, zipfile.ZipFile(stream) as archive:
            check_expansion(self.name, sum(member.file_size for member in archive.infolist()), self.size)
            return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]


@contextmanager
def reading(name: str, form: str) -> Iterator[None]:
    """Blame the file for whatever a library raises on it: none of them lists what a damaged file can cause."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"cannot read {name} as {form}: {cause}") from None


def library(module: str, source: Source, form: str) -> Any:
    """The optional package that holds `module`."""
    try:
        return __import__(module)
    except ImportError:
        name = module.partition(".")[0]
        raise InputError(
            f"{source.name} is {form}, which needs {name}: pip install {name}, or save it as CSV"
        ) from None


def open_source(name: str) -> Source:
    with reading(name, "a file"):
        source = Source(name)
        if not Path(name).is_file():
            with source.open() as pipe:
                source = drain(name, pipe)
        return decompressed(source)


def decompressed(source: Source) -> Source:
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, source.head()):
            with reading(source.name, "a compressed file"), source.open() as packed, decompress(packed) as stream:
                return drain(source.name, stream, source.size)
    return source


def drain(name: str, stream: IO[bytes], packed_bytes: int | None = None) -> Source:
    content = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        content.write(block)
        check_expansion(name, content.tell(), packed_bytes or content.tell())
    return Source(name, content.getvalue())


def check_expansion(name: str, expanded_bytes: int, packed_bytes: int) -> None:
    if expanded_bytes > max(MAX_EXPANDED_BYTES, MAX_EXPANSION * packed_bytes):
        raise InputError(
            f"{name} expands to more than {MAX_EXPANDED_BYTES >> 20} MiB and more than {MAX_EXPANSION} times its "
            "size; if that is right, unpack it or save it without compression"
        )
    check_memory(2.0 * expanded_bytes, f"reading {name}", "split it into several files")


def as_utf8(source: Source, encoding: str | None, notices: list[str]) -> tuple[Source, int]:
    """The same text in UTF-8, and how many lines it has. A file that is UTF-8 already stays on its disk."""
    head = source.head(_BLOCK_BYTES)
    encoding = _marked_encoding(head) or encoding or _unmarked_utf16(head)
    try:
        # pandas miscounts lines that end in a bare carriage return.
        if encoding not in (None, "utf-8") or re.search(rb"\r[^\n]", head):
            source = _recoded(source, encoding or "utf-8")
        return source, _count_lines(source)
    except LookupError:
        raise InputError(f"{encoding!r} is not a known text encoding") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"{source.name} is not valid {encoding}: {error}") from None
    source = _recoded(source, "cp1252", errors="backslashreplace")
    notices.append(not_utf8_notice(source.name))
    return source, _count_lines(source)


def not_utf8_notice(name: str) -> str:
    return f"{name} is not UTF-8, so it is read as Windows-1252; --encoding names another code page"


def _marked_encoding(head: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20 or not head:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _recoded(source: Source, encoding: str, errors: str = "strict") -> Source:
    check_memory(2.0 * source.size, f"decoding {source.name}", "save it as UTF-8")
    content = io.BytesIO()
    with io.TextIOWrapper(source.open(), encoding, errors) as text:
        while block := text.read(_BLOCK_BYTES):
            content.write(block.encode())
    return Source(source.name, content.getvalue())


def count_byte(block: bytes, byte: bytes) -> int:
    """Several times as quick as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(byte)))


def _count_lines(source: Source) -> int:
    """Also checks that the bytes are UTF-8 text: pandas would cut a number short at a zero byte and say nothing."""
    lines, ending, decoder = 0, b"\n", codecs.getincrementaldecoder("utf-8")()
    with source.open() as stream:
        while block := stream.read(_BLOCK_BYTES):
            if 0 in block:
                line = 1 + lines + block.count(b"\n", 0, block.index(0))
                raise InputError(
                    f"{source.name} is not text, nor in another format that SCOT reads: line {line} holds a zero byte; "
                    "save the table as CSV or Parquet"
                )
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
            lines += count_byte(block, b"\n")
            ending = block[-1:]
    decoder.decode(b"", final=True)
    return lines + (ending != b"\n")
