"""Tell the user how a long proof is going, and how to end it."""

import time

from scot._model.result_display import format_seconds
from scot._solve.advice import LOG
from scot._solve.certificate.tree import Proof

#: The first notice comes after so many seconds, and each pause is twice the last, up to the longest.
_FIRST_SECONDS, _LONGEST_PAUSE = 10.0, 600.0
_ADVICE = ". Ctrl-C or a time limit keeps the answer, and writes a valid proof of the bound so far"


class Notices:
    """With a time limit the end is known, so there are none unless they were asked for."""

    def __init__(self, is_wanted: bool) -> None:
        self._started, self._pause, self._advice = time.monotonic(), _FIRST_SECONDS, _ADVICE
        self._due = self._pause if is_wanted else float("inf")

    def __call__(self, proof: Proof) -> None:
        if (seconds := time.monotonic() - self._started) < self._due:
            return
        LOG.warning(
            f"the solve has ended, and after {format_seconds(round(seconds))} the certificate proves {proof.bound:.7g} "
            f"of {proof.goal:.7g}, in {proof.steps:,} steps with {proof.open_regions:,} regions open{self._advice}"
        )
        self._pause, self._advice = min(2 * self._pause, _LONGEST_PAUSE), ""
        self._due = seconds + self._pause
