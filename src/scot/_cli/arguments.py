"""The commands and their flags."""

import argparse
import difflib
import re
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any, NoReturn

import scot
from scot._io.matrix.losses import LOSSES
from scot._model.settings import Settings
from scot._util.errors import InputError
from scot._util.json_text import parse_object

_EXIT_CODES = (
    "exit codes: 0 optimal; 1 failure; 2 bad input or usage; 3 stopped by a limit or a signal, with the best answer "
    "so far; 4 infeasible or unbounded"
)
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class _Help(Exception):
    """Carries a help text out of argparse, which would print it on every rank."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(allow_abbrev=False, **keywords)
        # argparse takes -1e3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")

    def print_help(self, file: Any = None) -> NoReturn:
        raise _Help(self.format_help().rstrip())

    def parse_known_args(self, *arguments: Any, **keywords: Any) -> Any:
        options, unknown = super().parse_known_args(*arguments, **keywords)
        if flags := [word.split("=")[0] for word in unknown if word.startswith("-")]:
            close = difflib.get_close_matches(flags[0], re.findall(r"--[a-z-]+", self.format_help()), n=1)
            self.error(f"unknown flag {flags[0]}" + (f"; did you mean {close[0]}?" if close else ""))
        return options, unknown


def parse(words: list[str]) -> argparse.Namespace:
    """If `command` is None, there is only `text` to show."""
    try:
        options = build_parser().parse_args(words)
    except _Help as text:
        return argparse.Namespace(command=None, text=str(text))
    if options.version:
        return argparse.Namespace(command=None, text=f"scot {scot.__version__}")
    if options.command is None:
        raise InputError("name a command: demo, solve, path, portfolio, predict, verify or info (see `scot --help`)")
    return options


def setting_fields() -> list[Field[Any]]:
    """The settings that a command line or a settings file can give."""
    return [setting for setting in fields(Settings) if setting.metadata["type"] is not None]


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="scot", description="Find the best k columns of a table, with a proof.", epilog=_EXIT_CODES)
    parser.add_argument("--version", action="store_true", help="show the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, about: str, usage: str = "") -> argparse.ArgumentParser:
        full_usage = " ".join(f"scot {name} {usage} [flags]".split())
        return commands.add_parser(name, help=about, description=about, prog=f"scot {name}", usage=full_usage)

    demo = command("demo", "solve a generated problem")
    _add_running(demo)
    _add_settings(demo)

    solve = command("solve", "find the best model, of any size or up to k", "FILE... --target NAME [-k K]")
    solve.add_argument("-k", "--k", type=_whole_number(0), help="the most features to use")
    about = "choose the size by this; without -k, --l0 and --cv, the default is bic"
    solve.add_argument("--criterion", choices=("aic", "aicc", "bic", "ebic"), help=about)
    solve.add_argument("-o", "--output", metavar="FILE", help="save the result as JSON whenever it improves")
    _add_uncertainty(solve)

    path = command("path", "find the best model of each size, with AIC and BIC", "FILE... --target NAME --max-k K")
    path.add_argument("--max-k", type=_whole_number(0), required=True, metavar="K", help="the largest size")
    path.add_argument("--min-k", type=_whole_number(0), metavar="K", help="the smallest size (default: 1)")
    path.add_argument("--plot", metavar="FILE", help="draw BIC and the terms by k in a .png, .svg or .pdf file")
    path.set_defaults(table=None, inclusion_plot=None, cv=None, ridges=None, seed=0)
    path.add_argument("-o", "--output", metavar="FILE", help="save the table as CSV, or as JSON if FILE ends in .json")

    for fitting in (solve, path):
        _add_model(fitting)
        _add_rules(fitting)
        _add_running(fitting)
        _add_reading(fitting, missing=("drop", "error", "impute"))
        _add_settings(fitting)

    portfolio = command("portfolio", "find the best portfolio of at most k assets", "FILE -k K")
    _add_portfolio(portfolio)
    _add_printing(portfolio)
    _add_reading(portfolio)
    _add_settings(portfolio)

    predict = command("predict", "apply a saved result to new rows", "RESULT FILE...")
    predict.add_argument("result", metavar="RESULT", help="a file that `scot solve --output` saved")
    predict.add_argument("-o", "--output", metavar="FILE", help="write CSV to FILE, or JSON if it ends in .json")
    about = "what a category that the model has not seen gives: an error, or an empty prediction"
    predict.add_argument("--unseen", choices=("error", "empty"), default="error", help=about)
    about = "for a cox model: also give the probability of no event up to each of these times"
    predict.add_argument("--times", nargs="+", action="extend", type=float, default=[], metavar="TIME", help=about)
    _add_reading(predict)
    _add_printing(predict)

    verify = command("verify", "check the certificate that a solve wrote", "PROOF [portfolio] FILE...")
    verify.add_argument("proof", metavar="PROOF", help="a file that --certificate named")
    about = "the files and flags of `scot solve`, or the word portfolio and those of `scot portfolio`"
    verify.add_argument("words", nargs=argparse.REMAINDER, metavar="...", help=about)

    command("info", "show the versions, MPI library, solvers and vector instructions in use")
    return parser


def _add_model(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the model")
    add = group.add_argument
    add("--target", required=True, metavar="NAME", help="the column to predict")
    add(
        "--loss",
        choices=("auto", *LOSSES),
        default="auto",
        help="auto, the default, follows --event, --trials, --delta or --tau if given, and is otherwise logistic for "
        "a target with two values, multinomial for text with more, or least-squares",
    )
    add("--offset", metavar="NAME", help="a column to add to each row's score, such as the log of an exposure")
    add("--trials", metavar="NAME", help="for the binomial loss: the column of trials; the target counts the successes")
    add("--event", metavar="NAME", help="for the cox loss: the column that marks the events; the target is the time")
    about = "the value that marks an event, if it is not 1 or yes, or 2 beside 1; it may be repeated"
    add("--event-value", action="append", default=[], metavar="VALUE", help=about)
    add("--strata", metavar="NAME", help="for the cox loss: the column whose levels each have a baseline hazard")
    add("--entry", metavar="NAME", help="for the cox loss: the column of times after which the rows are at risk")
    add("--ties", choices=("efron", "breslow"), help="for the cox loss (default: efron)")
    add("--delta", type=float, metavar="D", help="for the huber loss: the residual beyond which it is linear")
    add("--tau", type=float, metavar="T", help="for the quantile loss: the quantile to fit, such as 0.5 or 0.9")
    add(
        "--responses", nargs="+", action="extend", default=[], metavar="NAME", help="more targets for the same features"
    )
    add("--ridge", type=float, metavar="R", help="add R/2 times the sum of squared coefficients")
    add(
        "--bounds",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="keep every coefficient in this range, in the file's units; inf leaves a side open",
    )
    add("--standardize", action="store_true", help="scale columns to unit variance before the ridge applies")
    add("--no-intercept", dest="intercept", action="store_false", help="fit no constant")
    add("--weights", "--weight", metavar="NAME", help="the column that holds each row's weight")
    for flag, about in {
        "--columns": "use only these columns as features",
        "--exclude": "leave these columns out",
        "--include": "always allow these columns, and do not count them towards k",
        "--categorical": "read these columns as categories, whatever they hold",
    }.items():
        add(flag, nargs="+", action="extend", default=[], metavar="NAME", help=f"{about}; * and ? make patterns")
    about = "the level that a category's others are compared with, or the target's baseline class"
    add("--reference", nargs="+", action="extend", type=_pair, default=[], metavar="NAME=LEVEL", help=about)
    add(
        "--max-missing",
        type=_share,
        default=1.0,
        metavar="SHARE",
        help="leave out the columns that are empty in more than this share of the rows, such as 0.5",
    )
    add("--warm-start", metavar="FILE", help="start from a saved result")


def _add_uncertainty(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("validation, uncertainty and the report").add_argument
    add("--cv", type=_whole_number(2), metavar="FOLDS", help="choose k, up to -k or 10, and the ridge by so many folds")
    add("--ridges", nargs="+", action="extend", type=float, metavar="R", help="the ridges that --cv tries")
    add("--within", type=float, metavar="POINTS", help="list every model whose criterion is this near the best")
    add("--bootstrap", type=_whole_number(1), metavar="N", help="select again in N samples of the rows")
    add("--seed", type=_whole_number(0), default=0, metavar="N", help="draws the folds and the samples (default: 0)")
    add("--table", metavar="FILE", help="save the coefficients, with their intervals and ratios, as CSV")
    add("--plot", metavar="FILE", help="draw them as a forest plot in a .png, .svg or .pdf file")
    add("--inclusion-plot", metavar="FILE", help="draw the share of the samples that chose each feature")


def _add_rules(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("products, prices and rules").add_argument
    add("--squares", action="store_true", help="add the square of each numeric column as a feature")
    add("--products", action="store_true", help="add the product of each pair of columns as a feature")
    add("--hierarchy", action="store_true", help="choose a square or a product only together with its columns")
    add("--l0", type=float, default=0.0, metavar="PRICE", help="add this to the objective for each chosen feature")
    add("--min-abs", type=float, default=0.0, metavar="SIZE", help="the least size of a chosen feature's coefficient")
    lists: dict[str, Any] = {"nargs": "+", "action": "append", "default": []}
    add("--requires", **lists, metavar="NAME", help="choosing the first of these features needs all the others")
    add("--count", **lists, metavar=("LOW HIGH", "NAME"), help="choose from LOW to HIGH of these features, or of all")
    add("--budget", **lists, metavar=("LIMIT", "NAME=COST"), help="the chosen features cost at most LIMIT together")


def _add_portfolio(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the portfolio").add_argument
    limits = [
        add("-k", "--k", type=_whole_number(1), required=True, help="the most assets to hold"),
        add("--min-assets", type=_whole_number(0), default=0, metavar="N", help="the fewest assets to hold"),
        add("--min-return", type=float, metavar="R", help="the least mean return in a period"),
        add("--min-weight", type=float, default=0.0, metavar="W", help="the least size of a position that is held"),
        add("--max-weight", type=float, default=1.0, metavar="W", help="the greatest size of a position"),
        add("--short", action="store_true", help="allow negative weights"),
        add("--max-gross", type=float, metavar="G", help="the greatest sum of the positions' sizes"),
        add("--max-turnover", type=float, metavar="T", help="the greatest sum of the changes from --previous"),
    ]
    parser.set_defaults(limits=[limit.dest for limit in limits])
    lists: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add("--previous", **lists, metavar="NAME=WEIGHT", help="the weights that are held now")
    about = "the return lost for each unit traded from --previous: one number for all assets, or NAME=COST"
    add("--costs", **lists, metavar="COST", help=about)
    about = "the least risk, which is the default, the greatest return or the best Sharpe ratio"
    add("--goal", choices=("risk", "return", "sharpe"), default="risk", help=about)
    add("--max-risk", type=float, metavar="S", help="the greatest standard deviation of the return in a period")
    add("--risk-free", type=float, default=0.0, metavar="R", help="the riskless return in a period, for --goal sharpe")
    add("--benchmark", **lists, metavar="NAME=WEIGHT", help="the weights from which risk is measured, or equal")
    add("--track", metavar="NAME", help="follow this column, an index, with the least sum of squared differences")
    add("--cvar", type=float, metavar="LEVEL", help="find the least mean loss beyond this quantile, such as 0.95")
    add("--sectors", **lists, metavar="NAME=SECTOR", help="the assets' sectors")
    add("--sector-limits", **lists, metavar="SECTOR=LOW:HIGH", help="the least and the most weight in a sector")
    each: dict[str, Any] = {"nargs": "+", "action": "append", "default": []}
    add("--constraint", **each, metavar=("LOW:HIGH", "NAME=FACTOR"), help="limit a sum of weights times factors")
    add("--requires", **each, metavar="NAME", help="holding the first of these assets needs all the others")
    add("--count", **each, metavar=("LOW HIGH", "NAME"), help="hold from LOW to HIGH of these assets")
    add("--budget", **each, metavar=("LIMIT", "NAME=COST"), help="the assets that are held cost at most LIMIT together")
    add = parser.add_argument_group("the file and the output").add_argument
    add("--prices", action="store_true", help="the file holds prices, not returns")
    add("--columns", **lists, metavar="NAME", help="use only these columns as assets")
    add("--exclude", **lists, metavar="NAME", help="leave these columns out")
    add("--date", metavar="NAME", help="the column that orders the periods; none keeps the file's order")
    add("--date-format", metavar="FORMAT", help="the form of the dates, such as %%d/%%m/%%Y")
    add("--asset", metavar="NAME", help="in a long table, the column that names each row's asset")
    add("--field", metavar="NAME", help="which of each asset's figures to use, such as Close")
    add("--covariance", action=argparse.BooleanOptionalAction, help="whether the file is a covariance matrix")
    about = "leave out the assets that lack a value in more than this share of the periods, such as 0.1"
    add("--max-missing", type=_share, default=1.0, metavar="SHARE", help=about)
    add("--frontier", type=_whole_number(1, 10**4), metavar="N", help="find N portfolios, by rising return")
    add("--plot", metavar="FILE", help="draw the frontier, or the weights, in a .png, .svg or .pdf file")
    add("-o", "--output", metavar="FILE", help="save the portfolios as CSV, or as JSON if FILE ends in .json")


def _add_reading(parser: argparse.ArgumentParser, missing: tuple[str, ...] = ("drop", "error")) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV and other text, Excel, Parquet, Feather, Stata, SPSS, SAS, MATLAB, ARFF, LIBSVM or .npz",
    )
    add = parser.add_argument_group("reading files").add_argument
    add("--missing", choices=missing, default="drop", help="what to do with a row that lacks a value")
    texts: dict[str, Any] = {"action": "append", "type": str.strip, "default": [], "metavar": "TEXT"}
    add("--missing-value", **texts, help="one more text that means missing")
    add("--not-missing", **texts, help="a text such as NA that is a category")
    add("--decimal", type=_decimal_mark, metavar="{point,comma}", help="the decimal mark")
    add("--separator", type=_separator, metavar="CHARACTER", help="the character between fields, or tab or space")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251 or shift-jis")
    add("--header-row", type=_whole_number(0, 10**6), metavar="N", help="the row that has the column names; 0 for none")
    add("--first-row", type=_whole_number(1, 10**6), metavar="N", help="the first row of data, counting the header")
    add("--last-row", type=_whole_number(1, 10**15), metavar="N", help="the last row of data, counting the header")
    add("--codes", nargs="+", action="extend", default=[], metavar="NAME", help="ignore these columns' value labels")
    add("--sheet", metavar="NAME", help="the sheet of an Excel workbook, or the data set of a SAS transport file")
    add("--transpose", action="store_true", help="the variables are the rows, and the first column names them")


def _add_printing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no notices and no progress")


def _add_running(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ranks", type=_whole_number(1, 1024), metavar="N", help="start N MPI ranks on this machine")
    _add_printing(parser)


def _add_settings(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the solver")
    group.add_argument("--settings", metavar="FILE", help="a JSON object of the settings below; flags override it")
    for setting in setting_fields():
        kind, about = setting.metadata["type"], setting.metadata["help"].replace("%", "%%")
        if setting.default is not None:
            about += f" (default: {setting.default})"
        how: dict[str, Any]
        if kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif "choices" in setting.metadata:
            how = {"choices": setting.metadata["choices"]}
        elif kind is str:
            how = {"metavar": "FILE"}
        else:
            how = {"type": _json_value, "metavar": "JSON"} if kind is list else {"type": kind, "metavar": "NUMBER"}
        # A flag that is not given stays out of the options, so that the settings file can speak for it.
        group.add_argument("--" + setting.name.replace("_", "-"), default=argparse.SUPPRESS, help=about, **how)


def _whole_number(least: int, most: int = 10**9) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not re.fullmatch(r"\s*\+?[0-9]{1,18}\s*", text) or not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"must be a whole number from {least} to {most:,}, not {text!r}")
        return int(text)

    return convert


def _share(text: str) -> float:
    if not re.fullmatch(r"[01]|0?\.[0-9]+|1\.0*", text):
        raise argparse.ArgumentTypeError(f"must be a number from 0 to 1, not {text!r}")
    return float(text)


def _pair(text: str) -> tuple[str, str]:
    # A level such as <=50K may hold the sign too.
    name, _, level = text.partition("=")
    if not (name.strip() and level.strip()):
        raise argparse.ArgumentTypeError(f"must be a column and a level, as in city=Oslo, not {text!r}")
    return name, level


def _separator(text: str) -> str:
    separator = _SEPARATORS.get(text, text)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
        raise argparse.ArgumentTypeError(f"must be one character, or tab or space, not {text!r}")
    return separator


def _decimal_mark(text: str) -> str:
    if text not in _DECIMAL_MARKS:
        raise argparse.ArgumentTypeError(f"must be point or comma, not {text!r}")
    return _DECIMAL_MARKS[text]


def _json_value(text: str) -> Any:
    try:
        return parse_object(f'{{"value": {text}}}', "the value")["value"]
    except InputError:
        raise argparse.ArgumentTypeError("must be a JSON list, such as [[0, 1, 2], [2, 3]]") from None
