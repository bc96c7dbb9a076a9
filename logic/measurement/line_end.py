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
    rms,
    size,
    zero_sequence,
)
from logic.bay import Bay
from logic.measurement.frequency import Frequency, track
from logic.measurement.phasors import Phasors, estimate, new_phasors
from logic.samples import SEVERAL_UNITS, Sampling, ThreePhase
from logic.system import LINE, base_ohms

_MEMORY_CYCLES = 4.0
# Below this, V1 is mostly an arc's voltage or a CVT's transient, and its angle means nothing.
_COLLAPSED_PU = 0.15
_FLOWING_PU = 0.05
# Beyond what transposition and the instruments' errors give.
_UNBALANCE_SHARE, _UNBALANCE_PU = 0.12, 0.03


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
    collapsed_samples: int
    last_i1: complex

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
    """Through a collapse the memory runs on at the last frequency. That goes stale, so after a
    few cycles it turns with the current instead, and the direction stays as it was found."""
    v1, i1, rate = me.v.positive, me.i.positive, 1 / (_MEMORY_CYCLES * cycle)
    step, is_low = v.one_step, dot(v1, v1) < min(_COLLAPSED_PU**2, dot(me.v_memory, me.v_memory))
    is_collapsed = is_low and dot(i1, i1) > _FLOWING_PU**2
    me.collapsed_samples = me.collapsed_samples + 1 if is_collapsed else 0
    if me.collapsed_samples > _MEMORY_CYCLES * cycle:
        step = i1 * me.last_i1.conjugate() * (1 / (size(i1) * size(me.last_i1)))
    me.last_i1 = i1
    me.v_memory *= step
    if v.depth < cycle:
        me.v_memory = v1
    elif not is_collapsed:
        me.v_memory += (v1 - me.v_memory) * rate


@kernel
def is_balanced(end: LineEnd) -> bool:
    """In the current and in the voltage: an inverter may hold its own current balanced."""
    i2, v2, i0 = end.i.negative, end.v.negative, end.i.zero
    current = _UNBALANCE_PU + _UNBALANCE_SHARE * size(end.i.positive)
    voltage = _UNBALANCE_PU + _UNBALANCE_SHARE * abs(1 - size(end.v.positive))
    return max(dot(i2, i2), dot(i0, i0)) < current**2 and dot(v2, v2) < voltage**2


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
