"""The differential zone of a line, and that of a bus."""

import math
from typing import NamedTuple, cast

from compiled.kernel import kernel
from logic.arithmetic import PHASES, dot, positive_sequence, size, smallest, zero_sequence
from logic.bay import Bay, Stage
from logic.measurement.differential import Zone, differential
from logic.measurement.frequency import Frequency, track
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors, estimate, new_phasors
from logic.nameplate import End, Topology
from logic.samples import Sampling, ThreePhase
from logic.system import FEEDER

# A voltage's peak is held from one half-wave to the next.
_PEAK_CYCLES, _RMS = 2.0, math.sqrt(0.5)
# A lower voltage may be a blown fuse's.
_LIVE_PU = 0.6
# Below this, noise outweighs a VT's ratio error.
_NOISY_PU = 0.25
# And below this, a voltage's angle means nothing.
_COLLAPSED_PU = 0.12


class MeasuredZone(NamedTuple):
    zone: Zone
    frequency: Frequency
    stage: Stage


def measured_zone(bay: Bay) -> MeasuredZone:
    return _bus(bay) if bay.logic.topology == Topology.BUS else _line(bay)


def _line(bay: Bay) -> MeasuredZone:
    """M comes first at both ends, so that both reach the same decision."""
    sides = ("local", "far") if bay.system.end == End.M else ("far", "local")
    end, _, _, frequency = bay.shared(terminal)
    ratings = {f"{side}{bay.circuit}.I": 1.0 for side in sides}
    zone = differential(bay, ratings, frequency, Stage.PAIRED)
    samples = [bay.samples(f"{side}{bay.circuit}.V", Stage.PAIRED) for side in sides]
    voltages = [new_phasors(bay.sampling) for _ in sides]
    for phasors, its in zip(voltages, samples, strict=True):
        bay.run(estimate, phasors, its, frequency, bay.sampling, stage=Stage.PAIRED)
    bay.run(_follow_voltage, zone, end, *voltages, *samples, bay.sampling, stage=Stage.PAIRED)
    return MeasuredZone(zone, frequency, Stage.PAIRED)


@kernel
def _follow_voltage(
    zone: Zone, end: LineEnd, at_m: Phasors, at_n: Phasors, m: ThreePhase, n: ThreePhase,
    rate: Sampling,
) -> None:  # fmt: skip
    """A plant left alone with the line can drive it far above its voltage, and charging current."""
    _forget_voltages(zone)
    _note_terminal(zone, at_m)
    _note_terminal(zone, at_n)
    is_live = at_m.ready and at_n.ready and min(smallest(at_m.now), smallest(at_n.now)) > _LIVE_PU
    half, fading = 0.5 * end.nominal_z1, 1 - 1 / (_PEAK_CYCLES * rate.per_cycle)
    from_m = positive_sequence(at_m.now) - half * positive_sequence(zone.arms[0].now)
    from_n = positive_sequence(at_n.now) - half * positive_sequence(zone.arms[1].now)
    zone.knows_charging, zone.mid_line_turn = is_live, from_m * from_n.conjugate()
    if not (at_m.ready and at_n.ready and zone.voltage > _COLLAPSED_PU):
        zone.mid_line_turn = 0j
    elif min(size(from_m), size(from_n)) < _COLLAPSED_PU:
        # If both ends see none, their currents meet there, and no stream has turned.
        zone.mid_line_turn = (max(size(from_m), size(from_n)) < _COLLAPSED_PU / 2) + 0j
    for p in range(PHASES):
        zone.arms[0].voltage[p] = at_m.now[p] if at_m.ready else 0j
        zone.arms[1].voltage[p] = at_n.now[p] if at_n.ready else 0j
        zone.arms[0].shunt[p] = is_live * 0.5j * end.charging * at_m.now[p]
        zone.arms[1].shunt[p] = is_live * 0.5j * end.charging * at_n.now[p]
        volts = max(abs(m.x[p]) if m.valid else 0.0, abs(n.x[p]) if n.valid else 0.0) * _RMS
        if is_live:
            # Towards an open pole, the line's voltage rises beyond that of either bus.
            from_m, from_n = (
                at_m.now[p] - half * zone.arms[0].now[p],
                at_n.now[p] - half * zone.arms[1].now[p],
            )
            volts = max(volts, math.sqrt(max(dot(from_m, from_m), dot(from_n, from_n))))
        zone.charging[p] = max(zone.charging[p] * fading, end.charging * volts)


@kernel
def _forget_voltages(zone: Zone) -> None:
    zone.displacement, zone.voltage = 0.0, 1.0
    for p in range(PHASES):
        zone.voltage_steps[p] = 0.0


@kernel
def _note_terminal(zone: Zone, v: Phasors) -> None:
    if v.ready:
        v0, v1 = size(zero_sequence(v.now)), size(positive_sequence(v.now))
        zone.displacement = max(zone.displacement, v0 / max(v1, _NOISY_PU))
        zone.voltage = min(zone.voltage, v1)
        for p in range(PHASES):
            zone.voltage_steps[p] = max(zone.voltage_steps[p], dot(v.change[p], v.change[p]))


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
    return MeasuredZone(zone, frequency, Stage.LOCAL)


@kernel
def _track(zone: Zone, frequency: Frequency, v: Phasors, sampling: Sampling) -> None:
    _forget_voltages(zone)
    _note_terminal(zone, v)
    track(frequency, sampling, positive_sequence(v.uncorrected), v.ready)
