"""87B-sequence, the percent bus differential, and the bus's fault report. See docs/87B.md."""

from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Complexes, Struct
from logic.arithmetic import (
    ALL_PHASES,
    PHASES,
    largest,
    negative_sequence,
    positive_sequence,
    size,
    zero_sequence,
)
from logic.bay import Bay
from logic.function import OPERATE, START, Function, Mode, Output
from logic.functions.differential import (
    Differential,
    Hold,
    Permit,
    ZoneSettings,
    decide,
    supervised_zone,
)
from logic.functions.fault_report import UNKNOWN_PLACE, FaultReport, fault_report
from logic.measurement.differential import Zone
from logic.measurement.fault_type import EARTH, is_single_phase
from logic.nameplate import BUSES
from logic.samples import Sampling
from logic.settings import NoSettings, Settings, setting
from logic.status import Direction, Status
from logic.timers import Timer, lasted

_REPORT_CYCLES = 1.25
_FAULTED_SHARE, _EARTH_SHARE, _LEAST_EARTH_PU = 0.2, 0.02, 0.03


class SequenceSettings(ZoneSettings):
    """The zone's settings serve both bus differentials."""

    slope: float = setting(0.04, "StrSlp", "And its least share of all the currents", 0.01, 0.9)
    supervised: bool = setting(True, "Spv", "Require the start and security", published=False)
    use_criteria: bool = setting(True, "CritEna", "Require the paper's criterion")
    operate_pu: float = setting(0.08, "OpA", "Least |ΣI1|", 0.02, 4, published=0.2)
    slope_1: float = setting(0.25, "Slp1", "Slope below the knee", 0.15, 0.9)
    slope_2: float = setting(0.75, "Slp2", "Slope above the knee", 0.15, 0.9)
    knee_pu: float = setting(4.0, "Knee", "Restraint at which the slope changes", 0.5, 50)


class PercentSettings(Settings):
    operate_pu: float = setting(0.2, "OpA", "Least |ΣI|", 0.1, 4)
    slope_1: float = setting(0.25, "Slp1", "Slope below the knee", 0.15, 0.9)
    slope_2: float = setting(0.75, "Slp2", "Slope above the knee", 0.15, 0.9)
    knee_pu: float = setting(4.0, "Knee", "Restraint at which the slope changes", 0.5, 50)


class SoundPhases(Struct):
    """Id, without that of an open CT circuit."""

    id: Annotated[Complexes, PHASES]


@kernel
def _dual_slope(restraint: float, slope_1: float, slope_2: float, knee: float) -> float:
    return slope_1 * min(restraint, knee) + slope_2 * max(restraint - knee, 0.0)


@kernel
def _sequence(
    s: SequenceSettings, hold: Hold, out: Status, zone: Zone, permit: Permit, sound: SoundPhases
) -> None:
    """Jena, Paladhi and Pradhan: operate on |ΣI1|, restrain with (|ΣI2| + |ΣI0|) / 2."""
    permitted = permit.phases if s.supervised else ALL_PHASES
    picked_up = not s.use_criteria
    if permitted and s.use_criteria:
        for p in range(PHASES):
            sound.id[p] = 0j if permit.open_cts >> p & 1 else zone.id[p]
        restraint = 0.5 * (size(negative_sequence(sound.id)) + size(zero_sequence(sound.id)))
        threshold = max(s.operate_pu, _dual_slope(restraint, s.slope_1, s.slope_2, s.knee_pu))
        picked_up = size(positive_sequence(sound.id)) > threshold
    decide(out, hold, zone, permit, permitted if picked_up else 0, False)


@kernel
def _percent(s: PercentSettings, hold: Hold, out: Status, zone: Zone, permit: Permit) -> None:
    """In each phase, operate on |ΣI| and restrain with Σ|I|."""
    picked_up = 0
    for p in range(PHASES if permit.phases else 0):
        threshold = _dual_slope(zone.restraint[p], s.slope_1, s.slope_2, s.knee_pu)
        picked_up |= (size(zone.id[p]) > max(s.operate_pu, threshold)) << p
    decide(out, hold, zone, permit, picked_up & permit.phases, False)


class ReportState(Struct):
    fault: Timer


@kernel
def _report(
    me: ReportState, out: Status, report: FaultReport, zone: Zone, permit: Permit, rate: Sampling
) -> None:
    """The differential current is the fault's own, so its phases are the type."""
    out.blocked = permit.blocked
    out.start = lasted(me.fault, permit.phases != 0, permit.hold_samples)
    if me.fault.samples != int(_REPORT_CYCLES * rate.per_cycle):
        return
    current, fault_type = largest(zone.id), 0
    for p in range(PHASES):
        fault_type |= (
            permit.phases >> p & 1 != 0 and size(zone.id[p]) > _FAULTED_SHARE * current
        ) << p
    if not fault_type:
        fault_type = permit.phases
    earthed = size(zero_sequence(zone.id)) > max(_EARTH_SHARE * current, _LEAST_EARTH_PU)
    if fault_type != ALL_PHASES and (earthed or is_single_phase(fault_type)):
        fault_type |= EARTH
    report.count += 1
    report.fault_type = fault_type  # type: ignore[assignment]
    report.age_samples, report.direction = me.fault.samples, Direction.FORWARD
    report.x, report.current = UNKNOWN_PLACE, current


def bus_zone(bay: Bay) -> Differential:
    return supervised_zone(bay, bay.settings(BUS_SEQUENCE))


def _wire_sequence(bay: Bay, settings: SequenceSettings, out: Status) -> None:
    bay.run(_sequence, settings, Hold(), out, *bay.shared(bus_zone), SoundPhases())


def _wire_percent(bay: Bay, settings: PercentSettings, out: Status) -> None:
    bay.run(_percent, settings, Hold(), out, *bay.shared(bus_zone))


def _wire_report(bay: Bay, settings: NoSettings, out: Status) -> None:
    zone = bay.shared(bus_zone)
    bay.run(_report, ReportState(), out, bay.shared(fault_report), *zone, bay.sampling)


BUS_SEQUENCE = Function(
    "87B-sequence", "Bus differential on composite sequence currents", "SEQ", "PDIF",
    SequenceSettings, _wire_sequence, Mode.TRIP, (START, OPERATE), topologies=BUSES,
)  # fmt: skip
BUS_PERCENT = Function(
    "87B-percent", "Percent bus differential", "PCT", "PDIF",
    PercentSettings, _wire_percent, Mode.WATCH, (START, OPERATE), topologies=BUSES,
)  # fmt: skip
BUS_REPORT = Function(
    "bus-report", "Report of faults on the bus", "", "RFLO", NoSettings, _wire_report,
    outputs=(Output("DistStr", "SPS", "start"),), topologies=BUSES,
)  # fmt: skip
