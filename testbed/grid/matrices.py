"""A finished circuit as arrays. Products go entry by entry: the matrices are mostly zeros."""

from functools import cached_property
from typing import Any

import numpy as np

from compiled.struct import Complexes, Floats, Ints
from testbed.grid.circuit import EARTH, Circuit, Kind
from testbed.grid.solver import Branch

_TERMS = 4  # of a transformer's port: both ends of two windings


class _Alike:
    """The blocks of one kind and width, stacked. `ports` has a row for each."""

    def __init__(self, circuit: Circuit, kind: Kind, width: int) -> None:
        blocks = [its for its in circuit.blocks if (its.kind, len(its.storage)) == (kind, width)]
        self.kind, self.width = kind, width
        self.ports: Ints = np.add.outer([its.ports.start for its in blocks], np.arange(width))
        self.resistance = np.array([its.resistance for its in blocks])
        self._storage = np.array([its.storage for its in blocks])

    def admittances(self, s: complex) -> Any:
        if self.kind == Kind.CAPACITIVE:
            return s * self._storage
        return np.linalg.inv(self.resistance + s * self._storage)


class Matrices:
    """At s = jω, for phasors; or at s = 2 / step, for the trapezoidal rule. The earth is last."""

    def __init__(self, circuit: Circuit) -> None:
        self.size = circuit.node_count + 1
        unused = ((EARTH, 0.0),) * _TERMS
        terms = np.array([n for its in circuit.ports for t in (*its, *unused)[:_TERMS] for n in t])
        self._nodes = terms[0::2].astype(int).reshape(-1, _TERMS) % self.size
        self._weights: Floats = terms[1::2].reshape(-1, _TERMS)
        shapes = dict.fromkeys((its.kind, len(its.storage)) for its in circuit.blocks)
        self._groups = [_Alike(circuit, *shape) for shape in shapes]

    @cached_property
    def _stamps(self) -> tuple[Ints, Ints, Floats]:
        """For each product in Aᵀ Y A: its entry of Y, its place in the result, and its weight."""
        rows = np.concatenate([its.ports.repeat(its.width, 1).ravel() for its in self._groups])
        columns = np.concatenate([np.tile(its.ports, its.width).ravel() for its in self._groups])
        weights = self._weights[rows, :, None] * self._weights[columns, None, :]
        entries, left, right = weights.nonzero()
        places = self._nodes[rows[entries], left] * self.size + self._nodes[columns[entries], right]
        return entries, places, weights[entries, left, right]

    def nodal(self, s: complex) -> Any:
        entries, places, weights = self._stamps
        admittances = np.concatenate([its.admittances(s).ravel() for its in self._groups])
        matrix = np.zeros(self.size**2, admittances.dtype)
        np.add.at(matrix, places, weights * admittances[entries])
        return matrix.reshape(self.size, self.size)

    def across(self, node_volts: Complexes) -> Complexes:
        """A v. Here and below, each column is a case of its own."""
        return np.asarray(np.einsum("pt,ptc->pc", self._weights, node_volts[self._nodes]))

    def through(self, port_volts: Complexes, s: complex) -> Complexes:
        """Y u"""
        amperes = np.zeros_like(port_volts)
        for its in self._groups:
            amperes[its.ports] = np.einsum(
                "bpq,bqc->bpc", its.admittances(s), port_volts[its.ports]
            )
        return amperes

    def leaving(self, port_amperes: Complexes) -> Complexes:
        """Aᵀ i"""
        amperes = np.zeros((self.size, port_amperes.shape[1]), complex)
        np.add.at(amperes, self._nodes, self._weights[..., None] * port_amperes[:, None])
        return amperes

    def branches(self, step_s: float, u: Floats, i: Floats) -> tuple[Any, list[int]]:
        """The solver's, with the ports' present values; and the first port of each."""
        storing = [its for its in self._groups if its.kind != Kind.RESISTIVE]
        ports = np.concatenate([its.ports.ravel() for its in storing]).reshape(-1, 3)
        table, first = np.zeros(len(ports), Branch.dtype), 0
        for n, name in enumerate(("start", "end", "winding_start", "winding_end")):
            table[name] = self._nodes[ports, n]
        table["turns"], table["i"] = self._weights[ports[:, 0], -1], i[ports]
        for its in storing:
            circuits, sign = its.width // 3, 1 if its.kind == Kind.INDUCTIVE else -1
            rows = table[first : first + its.ports.size // 3]
            g = its.admittances(2 / step_s)
            carry = sign * np.eye(its.width) - 2 * g @ its.resistance
            rows["sign"], rows["partner"] = sign, first + (np.arange(len(rows)) ^ (circuits - 1))
            for name, matrix in (("g", g), ("carry", carry)):
                row = matrix[:, 0].repeat(circuits, 0)
                rows[name]["own"], rows[name]["common"] = row[:, 0] - row[:, 1], row[:, 1]
                rows[name]["mutual"] = row[:, 3] if circuits > 1 else 0
            driven, currents = g @ u[its.ports, None], i[its.ports, None]
            rows["last_history"] = (currents - driven).reshape(-1, 3)
            rows["history"] = (sign * driven + carry @ currents).reshape(-1, 3)
            first += len(rows)
        return table, ports[:, 0].tolist()
