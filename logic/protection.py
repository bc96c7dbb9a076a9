"""One relay's functions, wired from their settings into programs that run once a sample."""

from collections.abc import Sequence
from typing import cast

from logic.bay import Bay, Board, Book
from logic.function import Mode, Scope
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
            if board.bays[circuit - 1].mode(function) != Mode.OFF:
                board.bays[circuit - 1].status(function)
    return board
