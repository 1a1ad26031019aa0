"""The settings of a solve, each declared once with its range and its help text."""

import difflib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from scot._model.mip_solvers import MIP_SOLVERS
from scot._model.result import Result
from scot._util.checks import real_number, whole_number
from scot._util.errors import InputError


def _is_file_name(value: object) -> bool:
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    return isinstance(name, str) and "\0" not in name


def _choice(*choices: str, about: str) -> Any:
    return field(default=choices[0], metadata={"help": about, "type": str, "choices": choices})


def _option(default: object, kind: type | None, about: str) -> Any:
    """`kind` is the type of the value on a command line, or None for a setting that only Python can pass."""
    return field(default=default, metadata={"help": about, "type": kind})


@dataclass(frozen=True, kw_only=True)
class Settings:
    algorithm: str = _choice("dihoa", "dipoa", about="the outer loop")
    master: str = _choice("auto", "native", *MIP_SOLVERS, about="the solver that chooses supports")
    formulation: str = _choice(
        "auto", "perspective", "big-m", "sos1", "hybrid", about="how a MIP solver models sparsity"
    )
    primal: str = _choice("auto", "rhadmm", "newton", about="the solver for a fixed support")
    local_solver: str = _choice(
        "auto", "newton-cg", "osqp", "gurobi", "ipopt", about="each node's solver inside RH-ADMM"
    )
    share: str = _choice("matrices", "vectors", "rows", about="the largest things that nodes may send to each other")
    topology: Sequence[Sequence[int]] | None = _option(None, list, "hyperedges, as lists of node numbers")
    rel_gap: float = _option(1e-5, float, "the relative gap at which an answer counts as proved")
    time_limit: float | None = _option(None, float, "seconds after which the best answer so far is returned")
    threads: int | None = _option(None, int, "threads for each process; by default its share of the cores")
    verbose: bool = _option(False, bool, "show progress on standard error")
    big_m: float | None = _option(None, float, "a bound on every |x_j|, which becomes part of the problem")
    switch_tolerance: float = _option(
        0.1, float, "DiHOA starts its single tree when an iteration closes no more than this share of the gap"
    )
    quadratic_cut_tolerance: float = _option(
        0.1, float, "quadratic cuts start when an iteration closes no more than this share of the gap"
    )
    admm_rho: float = _option(1.0, float, "RH-ADMM's first penalty, relative to the objective's curvature")
    admm_relaxation: float = _option(1.6, float, "RH-ADMM's relaxation, between 0 and 2")
    admm_adaptive: bool = _option(True, bool, "let RH-ADMM balance its penalty by the residuals")
    comm: Any = _option(None, None, "an mpi4py communicator")
    warm_start: Any = _option(None, None, "an earlier result, a point as an array of floats, or features to try first")
    callback: Callable[[Result], object] | None = _option(
        None, None, "called on rank 0 with the answer so far; a true value stops the solve"
    )
    checkpoint: str | os.PathLike[str] | None = _option(
        None, str, "a file in which the search is saved as it goes; if it exists, the search goes on from it"
    )

    certificate: str | os.PathLike[str] | None = _option(
        None, str, "a file for a proof of the bound, which `scot verify` checks without trusting the solver"
    )

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> Self:
        known = [setting.name for setting in fields(cls)]
        for name in given:
            if name not in known:
                close = difflib.get_close_matches(str(name), known, n=1)
                hint = f"did you mean {close[0]!r}?" if close else f"the settings are {', '.join(known)}"
                raise InputError(f"unknown setting {name!r}; {hint}")
        return cls(**given)

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, choices = getattr(self, setting.name), setting.metadata.get("choices")
            if choices and not (isinstance(value, str) and value in choices):
                raise InputError(f"{setting.name} must be one of {', '.join(choices)}, not {value!r}")
            if setting.metadata["type"] is bool and not (isinstance(value, int | np.bool_) and value in (0, 1)):
                raise InputError(f"{setting.name} must be True or False, not {value!r}")
        self._check_numbers()
        for name, given in {"checkpoint": self.checkpoint, "certificate": self.certificate}.items():
            if given is not None and not _is_file_name(given):
                raise InputError(f"{name} must be the name of a file, not {given!r}")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}")

    def _check_numbers(self) -> None:
        if real_number(self.rel_gap, "rel_gap", 0) >= 1:
            raise InputError(f"rel_gap must be below 1, not {self.rel_gap!r}")
        real_number(self.switch_tolerance, "switch_tolerance", 0, infinite=True)
        real_number(self.quadratic_cut_tolerance, "quadratic_cut_tolerance", 0, infinite=True)
        if self.time_limit is not None:
            real_number(self.time_limit, "time_limit", 0, infinite=True)
        if self.threads is not None:
            whole_number(self.threads, "threads", 1)
        if self.big_m is not None and real_number(self.big_m, "big_m") <= 0:
            raise InputError(f"big_m must be positive, not {self.big_m!r}")
        if real_number(self.admm_rho, "admm_rho") <= 0:
            raise InputError(f"admm_rho must be positive, not {self.admm_rho!r}")
        if not 0 < real_number(self.admm_relaxation, "admm_relaxation") < 2:
            raise InputError(f"admm_relaxation must lie strictly between 0 and 2, not {self.admm_relaxation!r}")
