"""What a Cox model needs beyond other losses: each stratum in one place, and baseline hazards."""

from dataclasses import replace

import numpy as np

from scot._io.cells.table import listed
from scot._io.matrix.dataset import Dataset
from scot._io.matrix.encoding import Baseline, Encoding
from scot._io.matrix.shards import joined
from scot._model.result import Result
from scot._network.network import Network
from scot._objectives.cox_baseline import baseline_hazards
from scot._util.errors import InputError


def with_whole_strata(dataset: Dataset, network: Network, may_send_rows: bool) -> Dataset:
    """Call on every rank. A stratum that several ranks have moves to the one with most of its rows."""
    if (strata := dataset.encoding.strata) is None:
        return dataset
    shard = joined(dataset.shards)
    stratum = shard.companions["strata"].astype(np.intp)
    counts = np.array(network.all_gather(lambda: np.bincount(stratum, minlength=len(strata.levels))))
    if len(split := np.flatnonzero(np.count_nonzero(counts, axis=0) > 1)):
        if not may_send_rows:
            raise InputError(
                f"the strata {listed(strata.levels[place] for place in split)} have rows on several ranks, but a risk "
                "set needs them together; let them move with --share rows, or give each stratum to one rank"
            )
        owners = counts.argmax(axis=0)[stratum]
        leaving = {owner: shard.take(owners == owner) for owner in set(owners.tolist()) if owner != network.rank}
        arriving = [sent[network.rank] for sent in network.all_gather(lambda: leaving) if network.rank in sent]
        shard = joined([shard.take(owners == network.rank), *arriving])
    return replace(dataset, shards=[shard])


def with_baselines(dataset: Dataset, result: Result, network: Network) -> Encoding:
    """Call on every rank, with a result in the solver's units. Strata that are only files get none."""
    encoding = dataset.encoding
    if encoding.loss != "cox" or (encoding.strata is None and dataset.strata > 1):
        return encoding

    def own() -> dict[int, Baseline]:
        found = {}
        for shard in (shard for shard in dataset.shards if shard.companions["event"].any()):
            by_label = baseline_hazards(shard.scores(result), shard.y, weights=shard.weights, **shard.companions)  # type: ignore[arg-type]
            for label, (times, log_hazards) in by_label.items():
                found[int(label or 0)] = Baseline(tuple(times.tolist()), tuple(log_hazards.tolist()))
        return found

    everyones = {place: each for of_rank in network.all_gather(own) for place, each in of_rank.items()}
    return replace(encoding, baselines=tuple(everyones.get(place, Baseline((), ())) for place in range(dataset.strata)))
