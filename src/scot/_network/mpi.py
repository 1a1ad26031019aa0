"""The network over MPI. Importing this module loads and starts the MPI library.

Every collective opens with the same *roll call*, a sum of fixed length that also carries short vectors. A rank that
has failed can therefore answer it without knowing which collective the others are in, and nobody is left waiting.
"""

import itertools
import os
import pickle
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, NoReturn

import numpy as np
from mpi4py import MPI
from mpi4py.run import set_abort_status

from scot._network import farewell
from scot._network.failure import Failure, RankError
from scot._network.network import Network, Team
from scot._util.errors import InputError
from scot._util.resources import allowed_cpus, available_cores
from scot._util.types import Array

# A roll call counts the ranks that have failed and those that are closing; a vector may follow.
_FAILED, _CLOSING, _CONTENT = range(3)
_ROLL_CALL_LENGTH = 256
_REQUEST_BYTES = 2048
_LENGTH_BYTES = 8
#: Before MPI 4, counts and offsets are 32-bit integers, so longer messages travel in pieces.
_PIECE_BYTES = 2**30

# MPI's own waiting spins, which would take the cores that rank 0's search needs. We poll eagerly for as long as a
# small request takes, then sleep for a share of the time already waited, which bounds the delay that sleeping adds.
# With a core for each rank, polling harms no one, and it goes on through rank 0's work between two passes.
_EAGER_SECONDS, _EAGER_SECONDS_ON_OWN_CORE = 500e-6, 0.05
_SLEEP_SHARE = 1 / 16
_SHORTEST_SLEEP, _LONGEST_SLEEP = 1e-4, 2e-3
#: Seconds between two looks at whether a rank that has not come to the solve has exited.
_BETWEEN_LOOKS = 1.0


class _Shared(NamedTuple):
    """The error that every rank last raised together, and this rank's count of rounds at that time."""

    error: BaseException
    failure: Failure
    rounds: int


class MpiNetwork(Network):
    """Works on its own copy of the communicator, so that its messages never meet the user's."""

    _open: ClassVar[list[MpiNetwork]] = []

    def __init__(self, comm: Any) -> None:
        if not isinstance(comm, MPI.Intracomm) or not comm:
            raise InputError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {type(comm).__name__}")
        self.rank, self.size = comm.rank, comm.size
        self._shared: _Shared | None = None
        self._interruption: BaseException | None = None
        self._teams: dict[Team, MPI.Intracomm] = {}
        self._stop_message: MPI.Request | None = None
        self._closed = False
        self._original = comm
        self._eager_seconds = _EAGER_SECONDS
        if enclosing := [network for network in self._open if network._original == comm]:
            enclosing[-1]._confirm()  # A rank that has failed on its way here is answering that network.
        self._comm, copying = comm.Idup()
        self._meet(copying)
        places = self._comm.allgather((MPI.Get_processor_name(), allowed_cpus()))
        nearby = [cpus for machine, cpus in places if machine == places[self.rank][0]]
        self.neighbours, self.cores = len(nearby), available_cores(set().union(*nearby))
        if self.neighbours <= self.cores:
            self._eager_seconds = _EAGER_SECONDS_ON_OWN_CORE
        self._open.append(self)

    def all_gather[T](self, produce: Callable[[], T]) -> list[T]:
        return self._collect(produce, everywhere=True)

    def gather[T](self, produce: Callable[[], T]) -> list[T]:
        return self._collect(produce, everywhere=False)

    def all_sum(self, produce: Callable[[], Array], length: int) -> Array:
        vector = self._attempt(lambda: np.array(produce(), dtype=np.float64).reshape(length))
        self.bytes += 2 * vector.nbytes
        if length <= _ROLL_CALL_LENGTH - _CONTENT:
            return self._confirm(vector)
        self._confirm()
        for piece in _pieces(vector.data):
            self._transfer(self._comm.Iallreduce(MPI.IN_PLACE, piece))
        return vector

    def all_do[T](self, work: Callable[[], T]) -> T:
        value = self._attempt(work)
        self._confirm()
        return value

    def announce(self, request: Any) -> None:
        content = pickle.dumps(request, pickle.HIGHEST_PROTOCOL)
        message = len(content).to_bytes(_LENGTH_BYTES) + content
        self.rounds += 1
        self.bytes += len(content)
        self._wait([self._comm.Ibcast(message[:_REQUEST_BYTES].ljust(_REQUEST_BYTES))])
        for piece in _pieces(memoryview(message)[_REQUEST_BYTES:]):
            self._transfer(self._comm.Ibcast(piece))

    def listen(self) -> Callable[[], Any]:
        message = bytearray(_REQUEST_BYTES)
        self._wait([self._comm.Ibcast(message)])
        length = int.from_bytes(message[:_LENGTH_BYTES])
        self.rounds += 1
        self.bytes += length
        if _LENGTH_BYTES + length > _REQUEST_BYTES:
            rest = bytearray(_LENGTH_BYTES + length - _REQUEST_BYTES)
            for piece in _pieces(memoryview(rest)):
                self._transfer(self._comm.Ibcast(piece))
            message = message + rest
        return lambda: pickle.loads(message[_LENGTH_BYTES:])

    def form_teams(self, teams: Sequence[Team]) -> None:
        self._confirm()
        everyone = self._comm.Get_group()
        for team in teams:
            if len(team) > 1 and self.rank in team and team not in self._teams:
                group = everyone.Incl(team)
                self._teams[team] = self._comm.Create_group(group)
                group.Free()
        everyone.Free()

    def team_sums(self, teams: Sequence[Team], vectors: Array) -> None:
        pairs = zip(teams, vectors, strict=True)
        sums = [self._teams[team].Iallreduce(MPI.IN_PLACE, vector) for team, vector in pairs if len(team) > 1]
        if sums:
            self.rounds += 1
            self.bytes += 2 * len(sums) * vectors[0].nbytes
            self._wait(sums)

    def request_stop(self) -> None:
        if self.rank != 0 and self._stop_message is None and not self._closed:
            self._stop_message = self._comm.Isend(b"", 0)

    def stop_requested(self) -> bool:
        # A probe may only start the progress that lets the next one see the message.
        return not self._closed and bool(self._comm.Iprobe() or self._comm.Iprobe())

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self._open.remove(self)
        sent = np.array([float(self._stop_message is not None)])
        while (answers := self._roll_call(_CLOSING, sent))[_CLOSING] < self.size:
            self._comm.allgather(self._describe(sys.exception() or RuntimeError("it left the solve early")))
        if self.rank == 0:
            for _ in range(int(answers[_CONTENT])):
                self._comm.Recv(bytearray())
        if self._stop_message is not None:
            self._wait([self._stop_message])
        for comm in (*self._teams.values(), self._comm):
            comm.Free()
        self._shared = None
        self._raise_interruption()

    def _collect[T](self, produce: Callable[[], T], *, everywhere: bool) -> list[T]:
        mine = self._attempt(lambda: pickle.dumps(produce(), pickle.HIGHEST_PROTOCOL))
        lengths = self.all_sum(lambda: np.eye(1, self.size, self.rank)[0] * len(mine), self.size).astype(int).tolist()
        edges = np.cumsum([0, *lengths])
        receives = everywhere or self.rank == 0
        space = partial(bytearray, int(edges[-1]) if receives else 0)
        received = memoryview(self.all_do(space) if edges[-1] > _PIECE_BYTES else space())  # Memory may run out.
        exchange = self._comm.Iallgatherv if everywhere else self._comm.Igatherv
        for start in range(0, edges[-1], _PIECE_BYTES):
            inside = edges.clip(start, start + _PIECE_BYTES)
            first, last = (inside[self.rank : self.rank + 2] - edges[self.rank]).clip(0)
            into: Any = [received[start : inside[-1]], np.diff(inside).tolist()] if receives else None
            self._transfer(exchange(memoryview(mine)[first:last], into))
        self.bytes += len(mine) + len(received)
        return [pickle.loads(received[start:end]) for start, end in itertools.pairwise(edges)] if receives else []

    def _meet(self, copying: MPI.Request) -> None:
        """Wait until every rank has come. Each watches the next, so one of them notices any that have exited."""
        watched = (self.rank + 1) % self.size
        while not self._wait([copying], seconds=_BETWEEN_LOOKS):
            if farewell.was_said_by(watched, self._original):
                error = RankError(f"rank {watched} has exited, but every rank must take part in the solve")
                abort_at_exit(error)
                raise error

    def _attempt[T](self, produce: Callable[[], T]) -> T:
        """`produce()`. If it raises, answer the others' next roll call with the failure."""
        try:
            value = produce()
            self._raise_interruption()
            return value
        except BaseException as error:
            if self._shared and self._shared.error is error and self._shared.rounds == self.rounds:
                raise  # It came from a collective inside `produce`, so every rank is already raising it.
            self._roll_call(_FAILED)
            self._raise_together(error)

    def _confirm(self, vector: Array | None = None) -> Array:
        """Answer a roll call as a healthy rank, and return the sum of the ranks' vectors."""
        answers = self._roll_call(None, vector)
        if answers[_FAILED] or answers[_CLOSING]:
            self._raise_together(None)
        return answers[_CONTENT : _CONTENT + (0 if vector is None else len(vector))]

    def _roll_call(self, state: int | None, vector: Array | None = None) -> Array:
        answers = np.zeros(_ROLL_CALL_LENGTH)
        if state is not None:
            answers[state] = 1
        if vector is not None:
            answers[_CONTENT : _CONTENT + len(vector)] = vector
        self.rounds += 1
        self._wait([self._comm.Iallreduce(MPI.IN_PLACE, answers)])
        return answers

    def _raise_together(self, error: BaseException | None) -> NoReturn:
        failure = Failure.gravest(self._comm.allgather(None if error is None else self._describe(error)))
        self._shared = _Shared(failure.exception(), failure, self.rounds)
        # The rank at fault keeps its traceback, but bad input needs none.
        raise self._shared.error from (error if failure.kind is RankError else None)

    def _describe(self, error: BaseException) -> Failure:
        if self._shared and self._shared.error is error:
            return self._shared.failure
        return Failure.of(error, self.rank)

    def _raise_interruption(self) -> None:
        interruption, self._interruption = self._interruption, None
        if interruption is not None:
            raise interruption

    def _transfer(self, request: MPI.Request) -> None:
        """Finish a long message. Every rank is present, and the message moves only while they poll."""
        self.rounds += 1
        self._wait([request], is_eager=True)

    def _wait(self, requests: list[MPI.Request], *, is_eager: bool = False, seconds: float = np.inf) -> bool:
        """Whether the requests have finished within `seconds`."""
        start = time.perf_counter()
        while True:
            try:
                while not MPI.Request.Testall(requests):
                    waited = time.perf_counter() - start
                    if waited > seconds:
                        return False
                    if self.is_busy and not is_eager:
                        time.sleep(min(max(waited / 2, _SHORTEST_SLEEP), _LONGEST_SLEEP))
                    elif is_eager or waited < self._eager_seconds:
                        os.sched_yield()
                    else:
                        time.sleep(min(waited * _SLEEP_SHARE, _LONGEST_SLEEP))
                return True
            except MPI.Exception:
                self._comm.Abort(1)  # No roll call can cross a broken network.
            except BaseException as error:
                # A signal handler raised. A collective cannot be cancelled, so this rank fails in the next one.
                self._interruption = error


def _pieces(buffer: memoryview) -> list[memoryview]:
    step = _PIECE_BYTES // buffer.itemsize
    return [buffer[start : start + step] for start in range(0, len(buffer), step)]


def world() -> MPI.Intracomm:
    if not MPI.Is_initialized() or MPI.Is_finalized():
        raise InputError("MPI cannot be used, because it has not been initialised or has already been finalised")
    return MPI.COMM_WORLD


def abort_at_exit(error: BaseException) -> None:
    """End the whole job when this process exits, where MPI would wait for the other ranks."""
    set_abort_status(error)
