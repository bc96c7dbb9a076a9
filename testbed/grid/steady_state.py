"""The load flow that a run starts from, as peak phasors of every node and port."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compiled.struct import Complexes, Floats
from testbed.documents import DocumentError
from testbed.grid.circuit import EARTH
from testbed.grid.layout import Emf, Layout
from testbed.grid.network import Network, Plant, Thevenin, is_voltage_source

POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))
# Voltage control gives way to reactive current by this droop, so that it asks for little.
_VOLTAGE_DROOP = 0.15
_TOLERANCE, _NUDGE, _ITERATIONS, _LONGEST_STEP = 1e-9, 1e-6, 40, 0.5


class SteadyState(NamedTuple):
    nodes: Complexes
    port_volts: Complexes
    port_amperes: Complexes
    emfs: Complexes  # per unit, one for each of the layout's


def peak_bases(network: Network, part: Thevenin | Plant) -> tuple[float, float]:
    volts = network.kv * 1e3 * math.sqrt(2 / 3)
    return volts, (part.mw * 1e6 / (1.5 * volts) if isinstance(part, Plant) else 1.0)


def terminal(network: Network, emf: Emf, nodes: Complexes, amperes: Complexes) -> Complexes:
    """Positive-sequence voltage and current, per unit."""
    values = nodes[emf.bus], amperes[emf.port : emf.port + 3]
    bases = peak_bases(network, emf.part)
    return np.array(
        [POSITIVE.conj() @ x / (3 * base) for x, base in zip(values, bases, strict=True)]
    )


def solve(network: Network, layout: Layout, closed: Sequence[bool], s: complex) -> SteadyState:
    circuit, matrices = layout.circuit, layout.matrices
    # The response to one per unit in each EMF; the rest is superposition.
    unit = np.zeros((len(circuit.ports), len(layout.emfs)), complex)
    for n, emf in enumerate(layout.emfs):
        unit[emf.port : emf.port + 3, n] = POSITIVE * peak_bases(network, emf.part)[0]
    nodal = matrices.nodal(s)[:EARTH, :EARTH] + circuit.switch_admittances(closed)
    nodes = np.zeros((matrices.size, len(layout.emfs)), complex)
    nodes[:EARTH] = np.linalg.solve(nodal, -matrices.leaving(matrices.through(unit, s))[:EARTH])
    volts = matrices.across(nodes) + unit
    amperes = matrices.through(volts, s)
    responses = np.array([terminal(network, emf, nodes, amperes) for emf in layout.emfs])
    emfs = _load_flow([emf.part for emf in layout.emfs], responses[:, 0], responses[:, 1])
    return SteadyState(nodes[:EARTH] @ emfs, volts @ emfs, amperes @ emfs, emfs)


def _load_flow(parts: list[Thevenin | Plant], v_of: Complexes, i_of: Complexes) -> Complexes:
    """Newton's method on the plants' currents."""
    plants = {n: part for n, part in enumerate(parts) if isinstance(part, Plant)}
    fixed = {n: part for n, part in enumerate(parts) if isinstance(part, Thevenin)}
    given = np.zeros(len(parts), complex)
    for n, source in fixed.items():
        given[n] = cmath.rect(source.voltage_pu, math.radians(source.angle_deg))
    # In an island with no source, one plant holds the angle and supplies what is drawn.
    slack: list[int] = []
    for n in sorted(plants, key=lambda n: not is_voltage_source(plants[n])):
        if not any(abs(v_of[n, other]) > _TOLERANCE for other in (*fixed, *slack)):
            slack.append(n)
    given[slack] = 1
    free = [n for n in plants if n not in slack]
    rows = np.eye(len(parts), dtype=complex)
    rows[free] = i_of[free]
    to_emfs = np.linalg.inv(rows)
    unknown = list(plants)

    def emfs_for(x: Floats) -> Complexes:
        values = given.copy()
        values[unknown] = x.view(complex)
        return np.asarray(to_emfs @ values, complex)

    def mismatch(x: Floats) -> Floats:
        emfs = emfs_for(x)
        v, power = v_of @ emfs, (v_of @ emfs) * (i_of @ emfs).conj()
        return np.array(
            [
                error
                for n, plant in plants.items()
                for error in (
                    emfs[n].imag if n in slack else power[n].real - plant.output_pu,
                    abs(v[n]) - plant.voltage_pu + _VOLTAGE_DROOP * power[n].imag,
                )
            ]
        )

    unloaded = v_of @ to_emfs @ given
    for n in free:
        given[n] = cmath.rect(plants[n].output_pu, cmath.phase(unloaded[n]))
    x = given[unknown].view(float)
    for _ in range(_ITERATIONS):
        errors = mismatch(x)
        if np.abs(errors).max(initial=0) < _TOLERANCE:
            return emfs_for(x)
        slopes = np.array([mismatch(x + _NUDGE * row) - errors for row in np.eye(len(x))]) / _NUDGE
        step = np.linalg.lstsq(slopes.T, errors, rcond=None)[0]
        x = x - step * min(1, _LONGEST_STEP / (np.abs(step).max() + _TOLERANCE))
    names = ", ".join(plant.name for plant in plants.values())
    raise DocumentError(f"the network has no steady state; lower output_pu of {names}")
