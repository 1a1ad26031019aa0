"""Distributed hybrid outer approximation. The numbers are the steps of the paper's Algorithm 1."""

import math

from scot._algorithms.events import FlatBound
from scot._algorithms.search import Search
from scot._masters.master import Master, is_quick_to_relax
from scot._model.settings import Settings


def dihoa(search: Search, master: Master, settings: Settings) -> None:
    initialise(search, master)  # 1
    switch_tolerance = math.inf if master.capabilities.refines_itself else settings.switch_tolerance
    switch = FlatBound(switch_tolerance, search.lower_bound) if master.capabilities.lazy_cuts else None
    if multiple_tree_search(search, master, settings, switch):  # 2
        with search.phase("single tree"):
            master.search()  # 3: the tree hands each support that it meets to `search.examine`, and cuts lazily


def initialise(search: Search, master: Master) -> None:
    if master.capabilities.refines_itself:
        return  # Its own root is the relaxation.
    with search.phase("relaxation"):
        relaxed = search.relax() if is_quick_to_relax(search.oracle.structure) else None  # 1.1, 1.4
        for fit in dict.fromkeys(filter(None, [relaxed, *search.fits.values()])):
            if search.should_stop():
                return
            master.add_cuts(fit, quadratic=False)  # 1.2, 1.3


def multiple_tree_search(search: Search, master: Master, settings: Settings, switch: FlatBound | None) -> bool:
    """Solve one master after another. Return whether `switch` fired with work still to do."""
    quadratic = FlatBound(settings.quadratic_cut_tolerance, search.lower_bound)
    while not search.should_stop():
        if switch is not None and switch.fired:
            return True
        with search.phase("multiple trees"):
            supports = master.propose()  # 2.1, 2.2
            if not supports:
                break
            fits = [search.examine(support) for support in supports]  # 2.3, 2.4
            for event in filter(None, (quadratic, switch)):
                event.observe(search.lower_bound, search.upper_bound)
            for fit in fits:
                if not search.should_stop():  # 2.5
                    master.add_cuts(fit, quadratic=quadratic.fired and master.capabilities.quadratic_cuts)  # 2.6
            search.counts["iterations"] += 1  # 2.7
    return False
