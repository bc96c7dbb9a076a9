"""A circuit as ports between nodes.

A port's voltage is u = A v + e, for node voltages v and an EMF e; its current is i = G u + history.
A transformer is a port that spans both windings. Ports that are coupled form a block.
One that stores energy has three phases for each circuit, and is transposed.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from compiled.struct import Complexes, Floats

EARTH = -1
# Keeps a node that has been cut off from floating: 0.13 A at 230 kV.
LEAK_S = 1e-6

Terms = Sequence[tuple[int, float]]


class Kind(Enum):
    RESISTIVE = auto()
    INDUCTIVE = auto()
    CAPACITIVE = auto()


class Block(NamedTuple):
    """`storage` is in henries or farads."""

    kind: Kind
    ports: slice
    resistance: Floats
    storage: Floats


def balanced(positive: complex, zero: complex) -> Complexes:
    """The phase matrix of a transposed three-phase part."""
    return np.asarray(np.eye(3) * positive + (zero - positive) / 3, complex)


def between(starts: Sequence[int], ends: Sequence[int] | None = None) -> list[Terms]:
    pairs = zip(starts, ends or [EARTH] * len(starts), strict=True)
    return [((start, 1.0), (end, -1.0)) for start, end in pairs]


class Circuit:
    def __init__(self, nominal_omega: float) -> None:
        self.node_count = 0
        self.ports: list[Terms] = []
        self.blocks: list[Block] = []
        self.switches: list[tuple[int, int, float]] = []
        self._omega = nominal_omega

    def nodes(self, count: int = 3) -> list[int]:
        self.node_count += count
        return list(range(self.node_count - count, self.node_count))

    def impedance(self, ports: Sequence[Terms], ohms: Complexes) -> int:
        """Returns the first port's number."""
        kind = Kind.INDUCTIVE if ohms.imag.any() else Kind.RESISTIVE
        return self._add(kind, ports, ohms.real, ohms.imag / self._omega)

    def capacitance(self, ports: Sequence[Terms], farads: Floats) -> None:
        self._add(Kind.CAPACITIVE, ports, 0 * farads, farads)

    def _add(self, kind: Kind, ports: Sequence[Terms], resistance: Floats, storage: Floats) -> int:
        first = len(self.ports)
        self.ports += ports
        self.blocks.append(Block(kind, slice(first, len(self.ports)), resistance, storage))
        return first

    def switch(self, start: int, end: int, ohms: float) -> int:
        self.switches.append((start, end, 1 / ohms))
        return len(self.switches) - 1

    def switch_admittances(self, closed: Sequence[bool]) -> Floats:
        """What the switches and the leaks add to the nodal matrix."""
        matrix = np.eye(self.node_count + 1) * LEAK_S
        for (start, end, siemens), is_closed in zip(self.switches, closed, strict=True):
            if is_closed:
                for row, column in ((start, end), (end, start)):
                    matrix[row, row] += siemens
                    matrix[row, column] -= siemens
        return matrix[:EARTH, :EARTH]
