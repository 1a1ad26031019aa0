"""Tell the user, once, that a search has no end in sight, and what they can do."""

import logging

from scot._algorithms.search import Search
from scot._solve.session import Session

#: It is a log message, since a program that turns warnings into errors would lose its search to one.
LOG = logging.getLogger("scot")

#: After so many seconds, a search that seems less than so many percent done has no end in sight.
_SECONDS, _PERCENT = 10.0, 10


def advice_if_due(session: Session, search: Search, seconds: float) -> bool:
    """Returns whether it was given. With a time limit, the end is known."""
    if seconds < _SECONDS or session.settings.time_limit is not None or search.counts["percent_done"] >= _PERCENT:
        return False
    structure, settings = session.site.structure, session.settings
    remedies = [
        "a smaller k" if structure.k < structure.group_count else "a limit k on the size",
        *["a larger ridge" if structure.ridge.any() else "a ridge"] * (search.oracle.rows > 0),
        *["a checkpoint, to go on later"] * (settings.checkpoint is None),
        "more ranks",
    ]
    LOG.warning(
        "the proof has no end in sight. Ctrl-C returns the best answer so far, with a valid bound. "
        f"What may allow a proof: {'; '.join(remedies)}"
    )
    return True
