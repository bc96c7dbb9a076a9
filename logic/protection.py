"""One relay's functions, wired from their settings into programs that run once a sample."""

from collections.abc import Sequence
from typing import cast

from logic.bay import Bay, Board, Book
from logic.function import Mode
from logic.nameplate import Topology
from logic.registry import FUNCTIONS
from logic.samples import Sampling
from logic.system import SYSTEM


def wire(topology: Topology, books: Sequence[Book], rate_hz: int) -> Board:
    """`books` holds the settings of each circuit."""
    nominal_hz = cast(int, books[0][SYSTEM]["frequency_hz"])
    timing = {"per_cycle": rate_hz // nominal_hz, "per_ms": rate_hz / 1e3, "nominal_hz": nominal_hz}
    board = Board(topology, (Sampling(**timing), Sampling(**timing)))
    board.bays = [Bay(board, circuit, book) for circuit, book in enumerate(books, 1)]
    for function in FUNCTIONS:
        for bay in board.bays:
            if topology in function.topologies and bay.mode(function) != Mode.OFF:
                bay.status(function)
    return board
