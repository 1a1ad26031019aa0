"""Choose the network for a solve."""

from typing import Any

from scot._network.network import Network, OneProcess


def connect(comm: Any) -> Network:
    """A network over `comm`, or over this process alone if it is None. The caller closes it."""
    if comm is None:
        return OneProcess()
    from scot._network.mpi import MpiNetwork

    return MpiNetwork(comm)
