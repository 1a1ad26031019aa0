"""Choose the algorithm, the master and the primal solver."""

from collections.abc import Callable

from scot._algorithms.dihoa import dihoa
from scot._algorithms.dipoa import dipoa
from scot._algorithms.ranks.leader import Leader
from scot._algorithms.search import Search
from scot._masters.master import Master, has_matrices
from scot._masters.native.master import NativeMaster
from scot._model.settings import Settings
from scot._network.hypergraph import Hypergraph
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import Oracle
from scot._oracle.vectors import VectorOracle
from scot._primal.direct import direct_solver
from scot._primal.primal import Primal
from scot._util.errors import InputError

ALGORITHMS: dict[str, Callable[[Search, Master, Settings], None]] = {"dihoa": dihoa, "dipoa": dipoa}


def choose_parts(settings: Settings, node_count: int) -> dict[str, str]:
    """What `auto` stands for. A combination that cannot work is refused here, before any pass over the data."""
    edges = 1 if settings.topology is None else len(Hypergraph.of(settings.topology, node_count).edges)
    wants_admm = edges > 1 or settings.share == "vectors" or settings.local_solver != "auto"
    primal = settings.primal if settings.primal != "auto" else "rhadmm" if wants_admm else "newton"
    if primal == "newton" and settings.share == "vectors":
        raise InputError("primal='newton' sums Hessians, which share='vectors' forbids; choose primal='rhadmm'")
    master = settings.master
    if master == "auto":
        is_lifted = settings.formulation in ("big-m", "sos1", "hybrid")
        needs_gurobi = settings.formulation in ("sos1", "hybrid")
        master = "gurobi" if needs_gurobi else "highs" if is_lifted or settings.share == "vectors" else "native"
    if master == "native" and settings.share == "vectors":
        raise InputError("master='native' needs Hessians, which share='vectors' forbids; choose one such as 'highs'")
    if master == "native" and settings.formulation not in ("auto", "perspective"):
        raise InputError(
            f"master='native' has no {settings.formulation} formulation; "
            "choose formulation='auto', or master='gurobi' or 'cplex' (or 'highs' or 'cbc' for big-m)"
        )
    if settings.checkpoint is not None and (master, settings.algorithm) != ("native", "dihoa"):
        raise InputError(
            f"checkpoint saves the native master's single tree, but this is {settings.algorithm!r} on {master!r}; "
            "leave master, algorithm, formulation and share as they are by default"
        )
    return {"algorithm": settings.algorithm, "master": master, "formulation": settings.formulation, "primal": primal}


def uses_all_rows(settings: Settings, method: dict[str, str]) -> bool:
    """Other methods have no use for them."""
    is_default = (method["algorithm"], method["master"], method["primal"]) == ("dihoa", "native", "newton")
    return is_default and settings.share == "rows"


def check_kinks(oracle: VectorOracle, method: dict[str, str], *, needs_rows: bool) -> None:
    """Refuse what a linear program cannot serve. It `needs_rows` if the kinks are in the user's own data."""
    if not oracle.has_kinks:
        return
    if not oracle.has_pieces:
        raise InputError("a Quantile term can be added only to Quantile, Linear, or a Quadratic with a diagonal P")
    if oracle.structure.norms:
        raise InputError("a Quantile term is minimised by linear programs, which cannot hold a NormConstraint")
    if (method["master"], method["primal"]) != ("native", "newton"):
        raise InputError(
            "a Quantile term is minimised by linear programs on the native master; "
            "leave master, formulation, primal, local_solver and topology as they are, and do not set share='vectors'"
        )
    if needs_rows and oracle.cluster.site.network.size > 1:
        raise InputError("the linear program of a Quantile term holds all its rows; allow that with share='rows'")


def create_primal(name: str, oracle: VectorOracle, settings: Settings) -> Primal:
    if name == "newton" and isinstance(oracle, Oracle):
        return direct_solver(oracle)
    from scot._primal.rhadmm import RhAdmm

    return RhAdmm(oracle, settings)


def create_master(name: str, search: Search, settings: Settings, cluster: Cluster) -> Master:
    if name == "native" and cluster.site.network.size > 1:
        return Leader(search, cluster, is_saved=settings.checkpoint is not None)
    if name == "native" and has_matrices(search):
        return NativeMaster(search)
    from scot._masters import mip

    return mip.create(name, search, settings)


def solver_report() -> dict[str, str]:
    """Each master's version and limits, or why it cannot be used."""
    from scot._masters import mip

    return {"native": "built in", **mip.report()}
