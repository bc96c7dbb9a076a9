"""What one end of a line measures, and what follows from it by the line's impedance."""

import math
from typing import Annotated, NamedTuple

from compiled.kernel import kernel
from compiled.struct import Complexes, Struct
from logic.arithmetic import (
    PHASES,
    TINY,
    dot,
    negative_sequence,
    positive_sequence,
    ratio,
    rms,
    size,
    zero_sequence,
)
from logic.bay import Bay
from logic.measurement.frequency import Frequency, track
from logic.measurement.phasors import Phasors, estimate, new_phasors
from logic.samples import SEVERAL_UNITS, Sampling, ThreePhase
from logic.system import LINE, base_ohms

_MEMORY_CYCLES, _COLLAPSED_PU = 6.0, 0.15


class Sequence(Struct):
    zero: complex
    positive: complex
    negative: complex


class LineEnd(Struct):
    """All per unit. U is the drop that this end's current would cause over the whole line.

    Δ is the change over two cycles, and W = ΔV − ΔU/2 the change of the mid-line voltage. On a
    healthy line both ends see the same W and opposite ΔU, whatever the sources do.
    """

    nominal_z1: complex
    nominal_z0: complex
    charging: float
    is_coupled: bool

    ready: bool
    z1: complex  # at the tracked frequency
    z0: complex
    v: Sequence
    i: Sequence
    u: Annotated[Complexes, PHASES]
    delta_u: Annotated[Complexes, PHASES]
    charging_drop: Annotated[Complexes, PHASES]  # what U leaves out
    w: Annotated[Complexes, PHASES]

    v_memory: complex  # V1, remembered through a collapse

    # Each over the three phases; on a double circuit without the zero sequence, which the other
    # circuit induces as if from a source within the line.
    delta_v_size: float
    delta_i_size: float
    w_size: float
    j: float  # |ΔU| / |Z1|: the change of current
    c: float  # cosine between W and ΔU: near −1 for a fault ahead, +1 for one behind


class Terminal(NamedTuple):
    end: LineEnd
    v: Phasors
    i: Phasors
    frequency: Frequency


def terminal(bay: Bay) -> Terminal:
    line, base = bay.settings(LINE), base_ohms(bay.system)
    z0, mutual = complex(line.r0_ohm, line.x0_ohm), complex(line.r0m_ohm, line.x0m_ohm)
    end = LineEnd(
        nominal_z1=complex(line.r1_ohm, line.x1_ohm) / base,
        # With the other circuit earthed at both ends: the least that Z0 can appear to be.
        nominal_z0=(z0 - mutual**2 / z0) / base,
        is_coupled=mutual != 0,
        charging=line.charging_current_a / bay.system.rated_current_a,
    )
    v, i = new_phasors(bay.sampling), new_phasors(bay.sampling, end.nominal_z1)
    frequency = Frequency()
    volts, amperes = (bay.samples(f"local{bay.circuit}.{quantity}") for quantity in "VI")
    bay.run(estimate, v, volts, frequency, bay.sampling)
    bay.run(estimate, i, amperes, frequency, bay.sampling)
    bay.run(_measure, end, v, i, volts, amperes, frequency, bay.sampling)
    return Terminal(end, v, i, frequency)


@kernel
def _measure(
    me: LineEnd,
    v: Phasors,
    i: Phasors,
    volts: ThreePhase,
    amperes: ThreePhase,
    frequency: Frequency,
    sampling: Sampling,
) -> None:
    together = sampling.synchronised or volts.unit == amperes.unit != SEVERAL_UNITS
    me.ready = v.ready and i.ready and together
    # Both ends track the mid-line voltage, so in a swing they still agree on the frequency.
    mid_line = positive_sequence(v.uncorrected)
    if i.ready:
        mid_line -= 0.5 * me.nominal_z1 * positive_sequence(i.uncorrected)
    track(frequency, sampling, mid_line, v.ready)
    _resolve(me.v, v.now)
    _resolve(me.i, i.now)
    _remember(me, v, sampling.per_cycle)
    if not me.ready:
        return

    speed = 1 + frequency.deviation
    me.z1 = complex(me.nominal_z1.real, me.nominal_z1.imag * speed)
    me.z0 = complex(me.nominal_z0.real, me.nominal_z0.imag * speed)
    _drop(me, me.u, v.now, i.now)
    _drop(me, me.delta_u, v.change, i.change)
    for p in range(PHASES):
        me.w[p] = v.change[p] - 0.5 * me.delta_u[p]
        me.charging_drop[p] = me.z1 * i.now[p] + (me.z0 - me.z1) * me.i.zero - me.u[p]
    w0 = zero_sequence(me.w) if me.is_coupled else 0j
    u0 = zero_sequence(me.delta_u) if me.is_coupled else 0j
    ww = uu = wu = 0.0
    for p in range(PHASES):
        w, u = me.w[p] - w0, me.delta_u[p] - u0
        ww, uu, wu = ww + dot(w, w), uu + dot(u, u), wu + dot(w, u)
    me.delta_v_size, me.delta_i_size = rms(v.change), rms(i.change)
    me.w_size = math.sqrt(ww / PHASES)
    me.j = math.sqrt(uu / PHASES / dot(me.z1, me.z1))
    me.c = wu / (math.sqrt(ww * uu) + TINY)


@kernel
def _remember(me: LineEnd, v: Phasors, cycle: int) -> None:
    me.v_memory *= v.one_step
    if v.depth < cycle:
        me.v_memory = me.v.positive
    elif dot(me.v.positive, me.v.positive) > _COLLAPSED_PU**2:
        me.v_memory += (me.v.positive - me.v_memory) * (1 / (_MEMORY_CYCLES * cycle))


@kernel
def apparent_impedance(end: LineEnd, v: complex, u: complex, charging_drop: complex) -> complex:
    """Of a loop. Only the line up to the fault is charged from this end."""
    beyond = max(1 - size(v) / (size(u) + TINY), 0.0)
    return ratio(v, u + beyond * charging_drop) * end.z1


@kernel
def _resolve(into: Sequence, x: Complexes) -> None:
    into.zero, into.positive = zero_sequence(x), positive_sequence(x)
    into.negative = negative_sequence(x)


@kernel
def _drop(me: LineEnd, u: Complexes, v: Complexes, i: Complexes) -> None:
    """U = Z1 I + (Z0 − Z1) I0, with I less this end's half of the charging current."""
    half_shunt = 0.5j * me.charging
    earth_return = (me.z0 - me.z1) * (zero_sequence(i) - half_shunt * zero_sequence(v))
    for p in range(PHASES):
        u[p] = me.z1 * (i[p] - half_shunt * v[p]) + earth_return
