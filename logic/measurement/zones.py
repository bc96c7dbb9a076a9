"""The differential zone of a line, and that of a bus."""

import math
from typing import NamedTuple, cast

from compiled.kernel import kernel
from logic.arithmetic import PHASES, positive_sequence, size, zero_sequence
from logic.bay import Bay, Stage
from logic.measurement.differential import Zone, differential
from logic.measurement.frequency import Frequency, track
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors, estimate, new_phasors
from logic.nameplate import End, Topology
from logic.samples import Sampling, ThreePhase
from logic.system import FEEDER

# A voltage's peak is held from one half-wave to the next.
_PEAK_CYCLES = 2.0


class MeasuredZone(NamedTuple):
    zone: Zone
    v: Phasors  # at this relay's bus
    frequency: Frequency
    stage: Stage


def measured_zone(bay: Bay) -> MeasuredZone:
    return _bus(bay) if bay.logic.topology == Topology.BUS else _line(bay)


def _line(bay: Bay) -> MeasuredZone:
    """M comes first at both ends, so that both reach the same decision."""
    sides = ("local", "far") if bay.system.end == End.M else ("far", "local")
    end, v, _, frequency = bay.shared(terminal)
    ratings = {f"{side}{bay.circuit}.I": 1.0 for side in sides}
    zone = differential(bay, ratings, frequency, Stage.PAIRED)
    voltages = (bay.samples(f"{side}{bay.circuit}.V", Stage.PAIRED) for side in sides)
    far_v, far = new_phasors(bay.sampling), bay.samples(f"far{bay.circuit}.V", Stage.PAIRED)
    bay.run(estimate, far_v, far, frequency, bay.sampling, stage=Stage.PAIRED)
    bay.run(_follow_voltage, zone, end, far_v, *voltages, bay.sampling, stage=Stage.PAIRED)
    return MeasuredZone(zone, v, frequency, Stage.PAIRED)


@kernel
def _follow_voltage(
    zone: Zone, end: LineEnd, far: Phasors, m: ThreePhase, n: ThreePhase, rate: Sampling
) -> None:
    """A plant left alone with the line can drive it far above its voltage, and charging current."""
    zone.earth_voltage = max(end.ready * size(end.v.zero), far.ready * size(zero_sequence(far.now)))
    for p in range(PHASES):
        peak = max(abs(m.x[p]) if m.valid else 0.0, abs(n.x[p]) if n.valid else 0.0)
        fading = zone.charging[p] * (1 - 1 / (_PEAK_CYCLES * rate.per_cycle))
        zone.charging[p] = max(fading, end.charging * peak / math.sqrt(2))


def _bus(bay: Bay) -> MeasuredZone:
    """The zone runs without the voltage."""
    v, frequency = new_phasors(bay.sampling), Frequency()
    bay.run(estimate, v, bay.samples("local1.V"), frequency, bay.sampling)
    ratings = {
        f"local{n}.I": cast(float, sheet[FEEDER]["ct_rating_a"]) / bay.system.rated_current_a
        for n, sheet in enumerate(bay.logic.sheets, 1)
    }
    zone = differential(bay, ratings, frequency, Stage.LOCAL)
    bay.run(_track, zone, frequency, v, bay.sampling)
    return MeasuredZone(zone, v, frequency, Stage.LOCAL)


@kernel
def _track(zone: Zone, frequency: Frequency, v: Phasors, sampling: Sampling) -> None:
    zone.earth_voltage = v.ready * size(zero_sequence(v.now))
    track(frequency, sampling, positive_sequence(v.uncorrected), v.ready)
