"""One relay's functions, wired from their settings into programs that run once a sample."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from compiled.struct import Bytes, Ints
from logic.bay import Bay, Board, Book
from logic.function import Scope
from logic.nameplate import Topology
from logic.registry import FUNCTIONS
from logic.samples import Sampling
from logic.system import SYSTEM


def wire(topology: Topology, books: Sequence[Book], rate_hz: int) -> Board:
    """`books` holds the settings of each circuit."""
    nominal_hz = cast(int, books[0][SYSTEM]["frequency_hz"])
    timing = {"per_cycle": rate_hz // nominal_hz, "per_ms": rate_hz / 1e3, "nominal_hz": nominal_hz}
    board = Board(topology, books, (Sampling(**timing), Sampling(**timing)))
    zones = books[:1] if topology == Topology.BUS else books
    shared = {f: values for f, values in books[0].items() if f.scope == Scope.RELAY}
    board.bays = [Bay(board, circuit, {**shared, **book}) for circuit, book in enumerate(zones, 1)]
    for function in FUNCTIONS:
        for circuit in function.instances(topology, len(zones)):
            # Even one that is off runs, unheard, so that it is ready when it is switched on.
            if function.mode is None or function in board.bays[circuit - 1].book:
                board.bays[circuit - 1].status(function)
    return board


class Adjustment(NamedTuple):
    """What new settings change in a running board: for each struct, which bytes, and to what."""

    board: Board
    patches: list[tuple[int, Ints, Bytes]]


def adjustment(running: Board, books: Sequence[Book], rate_hz: int) -> Adjustment:
    """Two fresh boards differ exactly in what follows from their settings, and in no state."""
    old, new = (wire(running.topology, its, rate_hz) for its in (running.books, books))
    patches = []
    for n, (was, becomes) in enumerate(zip(_memories(old), _memories(new), strict=True)):
        if len(places := np.flatnonzero(was != becomes)):
            patches.append((n, places, becomes[places]))
    return Adjustment(new, patches)


def adjust(running: Board, change: Adjustment) -> None:
    """Between two samples. Filters and timers run on undisturbed."""
    structs = [struct for program in running.programs for struct in program.structs]
    for n, places, values in change.patches:
        structs[n].memory.reshape(1).view(np.uint8)[places] = values
    running.books = change.board.books
    for bay, fresh in zip(running.bays, change.board.bays, strict=True):
        bay.book = fresh.book


def _memories(board: Board) -> Iterator[Bytes]:
    for program in board.programs:
        yield from (struct.memory.reshape(1).view(np.uint8) for struct in program.structs)
