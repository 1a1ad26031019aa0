"""A checksum of rows that depends neither on their order, nor on how they are split or stored."""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from scot._util.errors import Stopped
from scot._util.types import Mask

Words = np.typing.NDArray[np.uint64]

#: Entries that are hashed at once, and so many of those blocks between looks at the clock.
_BLOCK_ENTRIES, _BLOCKS_BETWEEN_STOP_CHECKS = 2**17, 128


def digest_of_rows(X: Any, vectors: Iterable[Any], is_counted: Mask, should_stop: Callable[[], bool]) -> int:
    """The sum of a hash of each counted row, modulo 2^64. `vectors` have numbers, or a text, for each row."""
    hashes = _row_hashes(X, should_stop)
    for vector in vectors:
        hashes = _mixed(hashes) + _hashes_of(np.asarray(vector))
    return int(_mixed(hashes)[is_counted].sum(dtype=np.uint64))


def _hashes_of(vector: np.typing.NDArray[Any]) -> Words:
    if vector.dtype.kind != "U":
        return _row_hashes(vector if vector.ndim > 1 else vector[:, None], lambda: False)
    texts, codes = np.unique(vector, return_inverse=True)
    digests = (hashlib.sha256(text.encode(errors="surrogatepass")).digest()[:8] for text in texts.tolist())
    return np.asarray(np.frombuffer(b"".join(digests), "<u8")[codes])


def _row_hashes(X: Any, should_stop: Callable[[], bool]) -> Words:
    """Linear in the entries' bits, so that zeros need not be stored."""
    rows, width = X.shape
    keys, hashes = _mixed(np.arange(1, width + 1, dtype=np.uint64)) | np.uint64(1), np.zeros(rows, np.uint64)
    height = _BLOCK_ENTRIES * rows // (X.size + 1) + 1
    for number, top in enumerate(range(0, rows, height), 1):
        if not number % _BLOCKS_BETWEEN_STOP_CHECKS and should_stop():
            raise Stopped
        if isinstance(block := X[top : top + height], np.ndarray):
            hashes[top : top + height] = np.einsum("ij,j->i", _bits(block), keys)
        else:
            sums = np.append(np.uint64(0), np.cumsum(_bits(block.data) * keys[block.indices]))
            hashes[top : top + height] = np.diff(sums[block.indptr])
    return hashes


def _bits(values: np.typing.NDArray[Any]) -> Words:
    """The high half is folded into the low one, or a product would lose the sign and the exponent."""
    bits: Words = np.add(values, 0.0, dtype=np.float64).view(np.uint64)  # Adding turns -0.0 into 0.0.
    bits ^= bits >> np.uint64(32)
    return bits


def _mixed(words: Words) -> Words:
    """SplitMix64's finaliser: each bit of the result depends on all."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words
