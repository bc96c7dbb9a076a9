"""What one end of a line measures, and what follows from it by the line's impedance."""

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
from logic.frequency import Frequency, track
from logic.phasors import Phasors, estimate, new_phasors
from logic.samples import Sampling
from logic.system import LINE, base_ohms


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

    ready: bool
    z1: complex  # at the tracked frequency
    z0: complex
    v: Sequence
    i: Sequence
    u: Annotated[Complexes, PHASES]
    delta_u: Annotated[Complexes, PHASES]
    w: Annotated[Complexes, PHASES]

    # Each over the three phases.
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
    end = LineEnd(
        nominal_z1=complex(line.r1_ohm, line.x1_ohm) / base,
        nominal_z0=complex(line.r0_ohm, line.x0_ohm) / base,
        charging=line.charging_current_a / bay.system.rated_current_a,
    )
    v, i = new_phasors(bay.sampling), new_phasors(bay.sampling, end.nominal_z1)
    frequency = Frequency()
    bay.run(estimate, v, bay.samples("local.V"), frequency, bay.sampling)
    bay.run(estimate, i, bay.samples(f"local{bay.circuit}.I"), frequency, bay.sampling)
    bay.run(_measure, end, v, i, frequency, bay.sampling)
    return Terminal(end, v, i, frequency)


@kernel
def _measure(me: LineEnd, v: Phasors, i: Phasors, frequency: Frequency, sampling: Sampling) -> None:
    me.ready = v.ready and i.ready and sampling.synchronised
    # Both ends track the mid-line voltage, so in a swing they still agree on the frequency.
    mid_line = positive_sequence(v.uncorrected)
    if i.ready:
        mid_line -= 0.5 * me.nominal_z1 * positive_sequence(i.uncorrected)
    track(frequency, sampling, mid_line, v.ready)
    _resolve(me.v, v.now)
    _resolve(me.i, i.now)
    if not me.ready:
        return

    speed = 1 + frequency.deviation
    me.z1 = complex(me.nominal_z1.real, me.nominal_z1.imag * speed)
    me.z0 = complex(me.nominal_z0.real, me.nominal_z0.imag * speed)
    _drop(me, me.u, v.now, i.now)
    _drop(me, me.delta_u, v.change, i.change)
    agreement = 0.0
    for p in range(PHASES):
        me.w[p] = v.change[p] - 0.5 * me.delta_u[p]
        agreement += dot(me.w[p], me.delta_u[p]) / PHASES
    delta_u_size = rms(me.delta_u)
    me.delta_v_size, me.delta_i_size, me.w_size = rms(v.change), rms(i.change), rms(me.w)
    me.j = delta_u_size / size(me.z1)
    me.c = agreement / (me.w_size * delta_u_size + TINY)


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
