"""Start a MIP solver, and check that it can take the formulation."""

import importlib
from contextlib import closing

from scot._masters.master import VectorReferee
from scot._masters.mip.lifted import MODEL_SQUARES
from scot._masters.mip.master import MipMaster
from scot._masters.mip.solver import MipSolver, Unusable
from scot._model.mip_solvers import MIP_SOLVERS
from scot._model.settings import Settings
from scot._util.errors import InputError

#: A master with room for fewer cuts than this is too large for the licence.
_FEWEST_CUTS = 100


def create(name: str, referee: VectorReferee, settings: Settings) -> MipMaster:
    """The master on the solver `name`. What it cannot take is refused, with what to choose instead."""
    try:
        solver = _start(name, referee.oracle.cluster.site.threads)
    except Unusable as error:
        raise InputError(f"master={name!r} cannot be used: {error}; choose another master") from None
    formulation = _automatic(referee, solver) if settings.formulation == "auto" else settings.formulation
    variables, constraints = _size(formulation, referee)
    if formulation in ("sos1", "hybrid") and not solver.capabilities.sos1:
        refusal = (
            f"master={name!r} has no SOS-1 constraints, which formulation={formulation!r} needs; "
            "choose formulation='big-m' or 'perspective', or master='gurobi' or 'cplex'"
        )
    elif max(variables, constraints) > solver.size_limit:
        fits = max(_size("perspective", referee)) <= solver.size_limit
        refusal = (
            f"formulation={formulation!r} needs {variables:,} variables and {constraints:,} constraints here, but "
            f"the licence for master={name!r} allows {solver.size_limit:,} of each; choose "
            + ("formulation='perspective', " if fits else "")
            + "master='highs' or master='native'"
        )
    else:
        allowed = solver.capabilities.quadratic_cuts and variables <= solver.quadratic_size_limit
        return MipMaster(solver, formulation, referee, quadratic=allowed and formulation != "perspective")
    solver.close()
    raise InputError(refusal)


def report() -> dict[str, str]:
    """Each solver's version and licence limits, or why it cannot be used."""
    lines = {}
    for name in MIP_SOLVERS:
        try:
            with closing(_start(name, threads=1)) as solver:
                lines[name] = solver.describe()
        except Unusable as error:
            lines[name] = f"unusable: {error}"
    return lines


def _start(name: str, threads: int) -> MipSolver:
    entry = MIP_SOLVERS[name]
    try:
        module = importlib.import_module(entry.module)
    except ImportError as error:
        raise Unusable(f"{error} (pip install '{entry.requirement}')") from None
    solver: MipSolver = getattr(module, entry.class_name)(threads)
    return solver


def _automatic(referee: VectorReferee, solver: MipSolver) -> str:
    """Least sizes make many supports break the rows, which a master in the binaries learns only one cut at a time."""
    structure = referee.oracle.structure
    needs_rows = structure.min_abs is not None and len(structure.row_lower) > 0
    return "big-m" if needs_rows and max(_size("big-m", referee)) <= solver.size_limit else "perspective"


def _size(formulation: str, referee: VectorReferee) -> tuple[int, int]:
    """The most variables that a formulation has, and the constraints that it must have room for."""
    structure, parts = referee.oracle.structure, referee.oracle.node_count + 1
    variables, constraints = 1 + structure.group_count, 2 + _FEWEST_CUTS
    constraints += len(structure.rules.rows) if structure.rules else 0
    if formulation != "perspective" and structure.min_abs is not None:
        variables, constraints = variables + structure.features, constraints + 2 * structure.features
    if formulation != "perspective":
        variables += structure.size + 2 * parts + MODEL_SQUARES + (not structure.is_monotone)
        constraints += 2 * len(structure.rows) + 2 + parts + MODEL_SQUARES
    if formulation in ("big-m", "hybrid"):
        constraints += 2 * structure.features
    if formulation in ("sos1", "hybrid"):
        variables += structure.group_count
        constraints += structure.group_count + structure.features
    return variables, constraints
