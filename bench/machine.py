"""Where and on what a measurement was taken."""

import os
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def environment(threads: int) -> dict[str, str]:
    """The environment of a child process whose libraries may use this many threads."""
    return os.environ | dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], str(threads))


@cache
def provenance() -> dict[str, str]:
    return {"hardware": _hardware(), "commit": _commit()}


def _hardware() -> str:
    processor, vectors = platform.machine(), ""
    with suppress(OSError):
        text = Path("/proc/cpuinfo").read_text()
        processor = named[1] if (named := re.search(r"model name\s*: (.*)", text)) else processor
        vectors = " with AVX-512" if "avx512f" in text else " with AVX2" if "avx2" in text else ""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{processor}{vectors}, {cores()} cores, {memory:.0f} GiB, {platform.system()}"


def _commit() -> str:
    with suppress(OSError, subprocess.CalledProcessError):
        command = ["git", "describe", "--always", "--dirty"]
        return subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=True).stdout.strip()
    return "unknown"
