"""87L-incremental, and the percent and alpha-plane differentials. See docs/87L.md."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from compiled.kernel import kernel
from logic.arithmetic import (
    ALL_PHASES,
    PHASES,
    cosine,
    negative_sequence,
    positive_sequence,
    size,
)
from logic.bay import Bay, Stage
from logic.function import OPERATE, START, AnyFunction, Function, Mode
from logic.functions.differential import (
    Differential,
    Hold,
    Permit,
    ZoneSettings,
    decide,
    supervised_zone,
)
from logic.measurement.differential import Zone
from logic.nameplate import End, Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Status
from logic.supervision.far_current import FarCurrent, note_flow
from logic.timers import Timer, lasted


class IncrementalSettings(ZoneSettings):
    """The zone's settings serve all three line differentials."""

    supervised: bool = setting(True, "Spv", "Require the start and security", published=False)
    use_criteria: bool = setting(True, "CritEna", "Require one of the paper's two criteria")
    ratio: float = setting(0.74, "IncRat", "Criterion 1: |ΔIM + ΔIN| over the restraint", 0.1, 2)
    least_restraint: bool = setting(
        True, "RstMin", "Restrain with the smaller of |IN| and |ΔIN|", published=False
    )
    difference_pu: float = setting(0.12, "MagDif", "Criterion 2: |ΔI1N| − |ΔI1M|", 0.01, 20)
    negative_pu: float = setting(0.5, "NgSeqBlk", "Criterion 2 needs I2M below this", 0.05, 5)
    standing_cycles: float = setting(
        1.5, "StdCyc", "A difference that stands so long trips without the criteria", 0.5, 100
    )
    withholds_others: bool = setting(
        True, "ThruBlk", "Withhold instantaneous functions whose current passes through the line",
        published=False,
    )  # fmt: skip


class PercentSettings(Settings):
    pickup_pu: float = setting(0.2, "PkpA", "Differential current at no restraint", 0.05, 20)
    slope: float = setting(0.4, "Slp", "Share of |IM − IN| that is added", 0.05, 1)


class AlphaSettings(Settings):
    radius: float = setting(6.0, "Rad", "Outer radius of the restraining region", 1.5, 20)
    angle_deg: float = setting(195.0, "Ang", "Its angular extent, around −1", 90, 270)


@kernel
def _incremental(
    s: IncrementalSettings, hold: Hold, out: Status, zone: Zone, permit: Permit, standing: Timer,
    rate: Sampling,
) -> None:  # fmt: skip
    """Chowdhury, Paladhi and Pradhan, equations 25 and 33."""
    m, n = zone.arms[0], zone.arms[1]
    permitted = permit.phases if s.supervised else ALL_PHASES
    # Increments know nothing of a fault that grew slowly, or was there before the memory.
    stands = lasted(standing, zone.started != 0, s.standing_cycles * rate.per_cycle)
    picked_up = ALL_PHASES if (stands and s.supervised) or not s.use_criteria else 0
    if permitted and not permit.blocked:
        for p in range(PHASES):
            restraint = size(n.now[p])
            if s.least_restraint:
                restraint = min(restraint, size(n.change[p]))
            picked_up |= (size(m.change[p] + n.change[p]) > s.ratio * restraint) << p
        gap = size(positive_sequence(n.change)) - size(positive_sequence(m.change))
        if abs(gap) > s.difference_pu and size(negative_sequence(m.now)) < s.negative_pu:
            picked_up = ALL_PHASES
    decide(out, hold, zone, permit, picked_up & permitted, True)


@kernel
def _percent(s: PercentSettings, hold: Hold, out: Status, zone: Zone, permit: Permit) -> None:
    """|IM + IN| > pickup + slope |IM − IN|."""
    m, n, picked_up = zone.arms[0], zone.arms[1], 0
    for p in range(PHASES if permit.phases else 0):
        picked_up |= (size(zone.id[p]) > s.pickup_pu + s.slope * size(m.now[p] - n.now[p])) << p
    decide(out, hold, zone, permit, picked_up & permit.phases, False)


@kernel
def _alpha(s: AlphaSettings, hold: Hold, out: Status, zone: Zone, permit: Permit) -> None:
    """IN / IM lies outside a sector of an annulus around −1."""
    m, n, picked_up = zone.arms[0], zone.arms[1], 0
    for p in range(PHASES if permit.phases else 0):
        at_m, at_n = size(m.now[p]), size(n.now[p])
        alike = max(at_m, at_n) < s.radius * min(at_m, at_n)
        opposed = cosine(m.now[p], -n.now[p]) > math.cos(math.radians(s.angle_deg / 2))
        picked_up |= (not (alike and opposed)) << p
    decide(out, hold, zone, permit, picked_up & permit.phases, False)


def line_zone(bay: Bay) -> Differential:
    return supervised_zone(bay, bay.settings(INCREMENTAL))


def far_current(bay: Bay) -> FarCurrent:
    is_heard = bay.mode(INCREMENTAL) != Mode.OFF and bay.settings(INCREMENTAL).withholds_others
    me = FarCurrent(is_heard=is_heard, own_arm=int(bay.system.end == End.N))
    if is_heard or not bay.logic.is_final:
        zone, permit = bay.shared(line_zone)
        bay.run(note_flow, me, zone, permit.through, stage=Stage.PAIRED)
    return me


def _wire(
    bay: Bay, function: AnyFunction, step: Callable[..., None], out: Status, *more: Any
) -> None:
    inputs = bay.shared(line_zone)
    bay.pair(function)
    bay.run(step, bay.settings(function), Hold(), out, *inputs, *more, stage=Stage.PAIRED)


def _wire_incremental(bay: Bay, settings: IncrementalSettings, out: Status) -> None:
    _wire(bay, INCREMENTAL, _incremental, out, Timer(), bay.sampling)


def _wire_percent(bay: Bay, settings: PercentSettings, out: Status) -> None:
    _wire(bay, PERCENT, _percent, out)


def _wire_alpha(bay: Bay, settings: AlphaSettings, out: Status) -> None:
    _wire(bay, ALPHA, _alpha, out)


def _derive_incremental(site: Site) -> Mapping[str, Value]:
    return {
        "pickup_pu": min(max(0.2, site.above_charging_pu), 20.0),
        "difference_pu": min(max(0.01, 1.1 * site.plate.charging_pu), 20.0),
        "remanence_ms": 2000 if site.plate.reclose else 0,
    }


INCREMENTAL = Function(
    "87L-incremental", "Line differential on incremental currents", "INC", "PDIF",
    IncrementalSettings, _wire_incremental, Mode.TRIP, (START, OPERATE), derive=_derive_incremental,
)  # fmt: skip
PERCENT = Function(
    "87L-percent", "Percent line differential", "PCT", "PDIF",
    PercentSettings, _wire_percent, Mode.WATCH, (START, OPERATE),
)  # fmt: skip
ALPHA = Function(
    "87L-alpha", "Alpha-plane line differential", "ALF", "PDIF",
    AlphaSettings, _wire_alpha, Mode.WATCH, (START, OPERATE),
)  # fmt: skip
