"""From flags and files to a fitting."""

import argparse
from dataclasses import fields, replace
from pathlib import Path

from scot._cli.pictures import check_picture
from scot._cli.rules import rules_from
from scot._cli.session import Session
from scot._cli.settings import chosen_settings
from scot._fit.fitting import Fitting, Selection
from scot._fit.survival import with_whole_strata
from scot._io.bytes.writing import check_text_name
from scot._io.cells.table import ReadOptions
from scot._io.matrix.dataset import Dataset, build_dataset
from scot._io.matrix.outcome import with_loss_from_flags
from scot._io.matrix.roles import Request
from scot._io.saved import read_saved
from scot._io.shares import files_of_rank, read_share, unread_files
from scot._model.result import Result
from scot._network.network import Network
from scot._util.errors import InputError
from scot._util.files import check_writable

#: With more, splitting each pass over the rows among the ranks is worth more than a search on each.
_MOST_SHARED_ENTRIES = 2_000_000


def prepare(options: argparse.Namespace, session: Session, k: int | None, criterion: str | None) -> Fitting:
    """Everything that is quick to check is checked before any table is read."""
    network, texts, pictures = session.network, [options.output, options.table], [options.plot, options.inclusion_plot]
    outputs = [name for name in (*texts, *pictures) if name is not None]

    def check_first() -> Result | None:
        if network.rank != 0:
            return None
        inputs = [name for rank in range(network.size) for name in files_of_rank(options.files, rank)]
        for output in outputs:
            check_writable(output, [*inputs, *([options.settings] if options.settings else [])])
        checkpoint = settings.get("checkpoint")
        if checkpoint and any(Path(output).resolve() == Path(checkpoint).resolve() for output in outputs):
            raise InputError(f"{checkpoint} cannot be both the checkpoint and an output")
        for name in filter(None, texts):
            check_text_name(name)
        for name in filter(None, pictures):
            check_picture(name)
        if len({Path(output).resolve() for output in outputs}) < len(outputs):
            raise InputError("two of the outputs have the same name")
        for name in unread_files(options.files, network.size):
            session.terminal.tell(f"warning: {name} is not read, because there is no rank {network.size}")
        return None if options.warm_start is None else read_saved(options.warm_start)[0]

    with session.signals.interruptible():
        selection = _selection(options, k, criterion)
        settings = chosen_settings(options, session)
        saved = network.all_gather(check_first)[0]
        request = with_loss_from_flags(_request(options))
        if selection.chooses_ridge and not request.standardize:
            session.terminal.note("--cv chooses a ridge for standardised columns; --ridge or --ridges overrules this")
            request = replace(request, standardize=True)
        reading = replace(read_options(options), categorical=(*options.categorical, *request.categorical))
        # Splitting a file would split its risk sets.
        tables = read_share(options.files, reading, network, splits=request.loss != "cox")
        dataset = build_dataset(tables, request, network, session.terminal.note)
        may_send_rows = settings.get("share") == "rows" or network.size == 1
        if network.size > 1 and "share" not in settings:
            may_send_rows = _all_see_the_files(options.files, network)
            if may_send_rows and len(options.files) == 1 and _is_small(dataset, network):
                settings["share"] = "rows"
        fitting = Fitting(with_whole_strata(dataset, network, may_send_rows), selection, settings, may_send_rows)
        fitting = fitting.starting_from(saved, options.warm_start, session.terminal.note)
        network.all_do(lambda: fitting.problem)
    return fitting


def _all_see_the_files(files: list[str], network: Network) -> bool:
    """Then every rank could read all rows anyway, so copying them gives nothing away."""
    names = files_of_rank(files, network.rank)
    seen = network.all_gather(lambda: [(name, Path(name).stat().st_size) for name in names if Path(name).exists()])
    return all(each == seen[0] for each in seen) and all(network.all_gather(lambda: len(seen[0]) == len(names)))


def _is_small(dataset: Dataset, network: Network) -> bool:
    return sum(network.all_gather(lambda: sum(shard.X.size for shard in dataset.shards))) <= _MOST_SHARED_ENTRIES


def read_options(options: argparse.Namespace) -> ReadOptions:
    return ReadOptions(
        encoding=options.encoding,
        separator=options.separator,
        decimal=options.decimal,
        header_row=options.header_row,
        first_row=options.first_row,
        last_row=options.last_row,
        sheet=options.sheet,
        transpose=options.transpose,
        codes=tuple(options.codes),
        missing_values=tuple(options.missing_value),
        not_missing=tuple(options.not_missing),
    )


def _request(options: argparse.Namespace) -> Request:
    given = {each.name: getattr(options, each.name) for each in fields(Request) if each.name in options}
    return replace(Request(**given), reference=dict(options.reference))


def _selection(options: argparse.Namespace, k: int | None, criterion: str | None) -> Selection:
    given = {
        name: getattr(options, name)
        for name in ("ridge", "bounds", "l0", "min_abs", "hierarchy", "cv", "ridges", "seed")
    }
    return Selection(k=k, criterion=criterion, rules=rules_from(options), **given)
