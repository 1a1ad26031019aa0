"""R's leaps, the classic branch and bound for best subsets. It has no gap, time limit or threads."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from bench.adapters import Answer, Clock, Request
from bench.adapters.preparation import Prepared
from bench.instances import Regression

SCRIPT = """\
given <- commandArgs(TRUE); rows <- as.integer(given[2]); n <- as.integer(given[3]); k <- as.integer(given[4])
table <- matrix(readBin(given[1], "double", rows * (n + 1)), rows, byrow = TRUE)
X <- table[, 1:n]; y <- table[, n + 1]; library(leaps); options(digits = 17)
writeLines("ready"); flush(stdout())
fit <- regsubsets(X, y, nvmax = k, intercept = FALSE, really.big = TRUE)
writeLines("solved"); flush(stdout())
best <- summary(fit); cat(best$rss[k], as.integer(best$which[k, ])[order(c(fit$reorder, seq_len(n))[1:n])])
"""


def _version() -> str:
    command = ["Rscript", "-e", 'cat(format(packageVersion("leaps")))']
    if not shutil.which("Rscript") or (asked := subprocess.run(command, capture_output=True, text=True)).returncode:
        raise ImportError("R with the leaps package is not installed")
    return asked.stdout


VERSION = _version()


def solve(instance: Regression, request: Request, clock: Clock) -> Answer:
    data = Prepared(instance)
    table = np.column_stack([data.X, data.y])
    if instance.ridge:
        table = np.vstack([table, np.diag(np.append(np.sqrt(data.ridge / 2), 0))[:-1]])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        table.tofile(path)
        command = ["Rscript", "-e", SCRIPT, path, len(table), data.features, data.k]
        with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as R:
            assert R.stdout
            R.stdout.readline()
            with clock:
                R.stdout.readline()
            numbers = np.array(R.stdout.read().split(), dtype=float)
    if R.returncode:
        raise RuntimeError(f"R ended with code {R.returncode}")
    return data.answer("optimal", numbers[1:], numbers[0])
