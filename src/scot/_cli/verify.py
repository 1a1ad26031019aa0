"""`scot verify`: check a certificate, and the answer in it, against the data and flags of a solve."""

import argparse
import math

from scot._cli import portfolio, solve
from scot._cli.arguments import parse
from scot._cli.fitting import prepare
from scot._cli.session import ExitCode, Session
from scot._cli.settings import chosen_settings
from scot._model.problem import Problem
from scot._model.result_display import labelled
from scot._model.result_json import encode_number
from scot._model.settings import Settings
from scot._model.structure import FEASIBILITY_TOLERANCE
from scot._solve.certificate.verify import checked
from scot._solve.criterion import CRITERIA
from scot._util.errors import InputError
from scot_check.answer import appraise
from scot_check.functions import Refused

#: The gap may exceed `rel_gap` by this share of it, since both of its ends are rounded outwards.
_ROUNDING = 0.01


def run(options: argparse.Namespace, session: Session) -> int:
    is_named = options.words[:1] in (["solve"], ["portfolio"])
    solved = parse(options.words if is_named else ["solve", *options.words])
    if solved.command is None:
        session.terminal.show(solved.text)
        return ExitCode.SUCCESS
    if session.network.size > 1:
        raise InputError("scot verify runs in one process, which reads all the rows")
    session.terminal.quiet = solved.quiet
    rel_gap = Settings.from_mapping(chosen_settings(solved, session)).rel_gap
    problem, criterion = _problem(solved, session)
    with session.signals.interruptible():
        statement, (bound, answer, steps) = checked(problem, options.proof, criterion)
        try:
            score, miss = (math.inf, 0.0) if answer is None else appraise(statement, answer)
        except Refused as error:
            raise InputError(f"{options.proof} holds an answer that is not feasible: {error}") from None
    if not miss <= FEASIBILITY_TOLERANCE:
        raise InputError(f"{options.proof} holds an answer that misses a constraint by {miss:.2g} of its terms")
    score = math.inf if math.isnan(score) else score
    gap = math.inf if math.isinf(score) else max(score - bound, 0.0) / (1.0 if criterion else abs(score) or 1.0)
    status = "infeasible" if bound == math.inf else "optimal" if gap <= rel_gap * (1 + _ROUNDING) else "bounded"
    figures = {"lower_bound": bound, "answer": score, "gap": gap, "violation": miss}
    if solved.json:
        fields = {"status": status, "criterion": criterion, "steps": steps}
        session.terminal.show_json(fields | {name: encode_number(figure) for name, figure in figures.items()})
    else:
        rows = [("bound on", CRITERIA[criterion] if criterion else "the objective"), ("lower bound", repr(bound))]
        rows += [("answer", repr(score)), ("gap", f"{gap:.3g}"), ("violation", f"{miss:.2g}")] * (answer is not None)
        session.terminal.show(
            "\n".join([f"verified: {_HEADLINES[status]}", *labelled([*rows, ("steps", f"{steps:,}")])])
        )
    return _EXIT_CODES[status]


_HEADLINES = {
    "optimal": "the answer is feasible, and no solution is better by more than the gap",
    "bounded": "the lower bound holds, but proves no answer optimal",
    "infeasible": "there is no feasible point",
}
_EXIT_CODES = {"optimal": ExitCode.SUCCESS, "bounded": ExitCode.STOPPED, "infeasible": ExitCode.NO_OPTIMUM}


def _problem(solved: argparse.Namespace, session: Session) -> tuple[Problem, str | None]:
    """Nothing is written, so the files that the solve wrote need not be writable."""
    vars(solved).update(dict.fromkeys(("output", "table", "plot", "inclusion_plot", "warm_start", "certificate")))
    if solved.command == "portfolio":
        return portfolio.problem_of(solved, session), None
    if solved.cv is not None:
        raise InputError("a certificate covers one model; in place of --cv, give the -k and --ridge that it chose")
    fitting = prepare(solved, session, solved.k, solve.criterion_of(solved))
    return fitting.problem, fitting.selection.criterion
