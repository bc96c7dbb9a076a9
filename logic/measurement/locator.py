"""Fault location from both ends, which owes nothing to the sources or the fault's resistance.

The fault's voltage is the same from either side: V − x U = V' − (1 − x) U'. That is solved in the
least squares over the phases, without the zero sequence, whose impedance is the least certain.
"""

from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Complexes, Struct
from logic.arithmetic import PHASES, TINY, dot, largest, zero_sequence
from logic.bay import Bay, Stage
from logic.measurement.differential import Zone
from logic.measurement.frequency import Frequency
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors, estimate, new_phasors
from logic.measurement.zones import measured_zone
from logic.samples import Sampling, ThreePhase

_SMOOTHING_CYCLES = 0.3
_MARGIN = 0.1
_CLOSED_PU = 0.02


class Locator(Struct):
    """`x` is in line lengths from this end."""

    valid: bool
    x: float

    difference: Annotated[Complexes, PHASES]
    total: Annotated[Complexes, PHASES]
    numerator: float
    denominator: float


def two_ended_locator(bay: Bay) -> Locator:
    me, sampling = Locator(), bay.logic.sampling[Stage.PAIRED]
    end, _, _, frequency = bay.shared(terminal)
    zone, phasors = bay.shared(measured_zone).zone, []
    for side in ("local", "far"):
        for quantity, mimic in (("V", 1), ("I", end.nominal_z1)):
            phasors.append(new_phasors(sampling, mimic))
            samples = bay.samples(f"{side}{bay.circuit}.{quantity}", Stage.PAIRED)
            bay.run(_estimate, phasors[-1], samples, frequency, zone, sampling, stage=Stage.PAIRED)
    bay.run(_locate, me, zone, end, *phasors, sampling, stage=Stage.PAIRED)
    return me


@kernel
def _estimate(
    me: Phasors, samples: ThreePhase, frequency: Frequency, zone: Zone, sampling: Sampling
) -> None:
    """Only during a fault, which also keeps the prefault out of the window."""
    if zone.started:
        estimate(me, samples, frequency, sampling)
    else:
        me.valid_samples, me.ready = 0, False


@kernel
def _locate(
    me: Locator, zone: Zone, end: LineEnd, v: Phasors, i: Phasors, far_v: Phasors, far_i: Phasors,
    sampling: Sampling,
) -> None:  # fmt: skip
    ready = zone.started != 0 and v.ready and i.ready and far_v.ready and far_i.ready
    # An end without current may be open, and its VTs on the bus.
    if not ready or min(largest(i.now), largest(far_i.now)) < _CLOSED_PU:
        me.valid, me.numerator, me.denominator = False, 0.0, 0.0
        return
    # Each end feeds half the capacitance between itself and the fault.
    near = me.x if me.valid else 0.5
    for p in range(PHASES):
        u = end.z1 * (i.now[p] - 0.5j * near * end.charging * v.now[p])
        far_u = end.z1 * (far_i.now[p] - 0.5j * (1 - near) * end.charging * far_v.now[p])
        me.difference[p], me.total[p] = v.now[p] - far_v.now[p] + far_u, u + far_u
    keep = 1 - 1 / (_SMOOTHING_CYCLES * sampling.per_cycle)
    me.numerator, me.denominator = keep * me.numerator, keep * me.denominator
    for p in range(PHASES):
        total = me.total[p] - zero_sequence(me.total)
        me.numerator += dot(me.difference[p], total)
        me.denominator += dot(total, total)
    x = me.numerator / (me.denominator + TINY)
    me.valid, me.x = -_MARGIN < x < 1 + _MARGIN, min(max(x, 0.0), 1.0)
