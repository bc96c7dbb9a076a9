"""25: whether the voltages on the two sides of a breaker let it close. See docs/reclosing.md."""

import math
from collections.abc import Mapping
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Ints, Struct
from logic.arithmetic import ALL_PHASES, PHASES, cosine, largest, size, smallest
from logic.bay import Bay
from logic.breaker import BREAKER, Contacts, contacts, not_wired
from logic.coordination import Hindrance
from logic.function import Function, Mode, Output
from logic.functions.fuse_failure import FUSE_FAILURE
from logic.measurement.line_end import terminal
from logic.measurement.phasors import Phasors, estimate, new_phasors
from logic.nameplate import End, Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Signal, Status
from logic.timers import Timer, lasted

RELEASE = Output("Rel", "SPS", "start")
IS_OPEN, IS_CLOSED = Output("TxOpn", "SPS", "send"), Output("TxCls", "SPS", "send_forward")

# A blown fuse takes a voltage to nothing at once, and its phasor within a window.
_NOTHING_PU, _ABRUPT_CYCLES = 0.03, 1.25
# Of the line side's voltage: no VT's error, but what is left of a blown fuse's.
_LEFT_SHARE = 0.2
# A pole's word that it has opened may be this late.
_CONTACT_CYCLES = 6.0
_ALWAYS_DEAD = 1 << 40


class SynchroSettings(Settings):
    live_pu: float = setting(0.8, "LivV", "A side is live above this, in every phase", 0.5, 1.1)
    dead_pu: float = setting(0.3, "DeaV", "And dead below this, in every phase", 0.05, 0.5)
    difference_pu: float = setting(0.15, "MagDif", "Largest difference in voltage", 0.01, 0.5)
    angle_deg: float = setting(25.0, "DifAng", "Largest difference in angle", 1, 80)
    slip_hz: float = setting(0.1, "DifHz", "Largest difference in frequency", 0.01, 1)
    dead_line: bool = setting(False, "DeaLinEna", "Close from a live bus onto a dead line")
    dead_bus: bool = setting(False, "DeaBusEna", "Close from a live line onto a dead bus")
    needs_far_open: bool = setting(True, "RemOpnEna", "A dead line needs the far end's word too")
    hold_ms: int = setting(100, "OpDlTmms", "How long a condition must stand", 40, 500)


class Sides(Struct):
    """`doubted_bus` and `doubted_line` have a bit for each voltage whose VT may have failed."""

    hindrance: Hindrance
    is_line_live: bool
    doubted_bus: int
    doubted_line: int

    dead_samples: Annotated[Ints, PHASES]
    unequal_samples: Annotated[Ints, PHASES]
    is_steady: bool
    first_angle: complex
    window: Timer
    hold: Timer


@kernel
def _doubt(
    s: SynchroSettings, me: Sides, bus: Phasors, line: Phasors, closed: int, cycle: int
) -> None:
    """A closed pole has one voltage on both sides. And no machine or inverter stops at once."""
    # While a fault or a stalled plant holds every phase low, only the ratio tells.
    least = _LEFT_SHARE * largest(line.now)
    if closed == ALL_PHASES and largest(bus.now) < least and largest(line.now) > _NOTHING_PU:
        me.doubted_bus = ALL_PHASES
    for p in range(PHASES):
        at_bus, at_line, is_closed = size(bus.now[p]), size(line.now[p]), closed >> p & 1 != 0
        me.dead_samples[p] = 0 if at_bus > s.dead_pu else me.dead_samples[p] + 1
        vanished = at_bus < _NOTHING_PU and me.dead_samples[p] < _ABRUPT_CYCLES * cycle
        me.doubted_bus |= (vanished and not (is_closed and at_line < s.dead_pu)) << p

        differ = is_closed and abs(at_bus - at_line) > s.dead_pu
        me.unequal_samples[p] = me.unequal_samples[p] + 1 if differ else 0
        if me.unequal_samples[p] > _CONTACT_CYCLES * cycle:
            me.doubted_bus |= (at_bus < at_line) << p
            me.doubted_line |= (at_line < at_bus) << p
        me.doubted_bus &= ~((at_bus > s.live_pu) << p)
        me.doubted_line &= ~((at_line > s.live_pu) << p)


@kernel
def _is_in_step(s: SynchroSettings, me: Sides, bus: Phasors, line: Phasors, rate: Sampling) -> bool:
    """The slip is how far the angle between the sides turns in `hold_ms`."""
    is_near, angle, least = True, 0j, math.cos(math.radians(s.angle_deg))
    for p in range(PHASES):
        is_near &= cosine(bus.now[p], line.now[p]) > least
        is_near &= abs(size(bus.now[p]) - size(line.now[p])) < s.difference_pu
        angle += bus.now[p] * line.now[p].conjugate()
    most_turn = 2 * math.pi * s.slip_hz * s.hold_ms / 1e3
    has_turned = not cosine(angle, me.first_angle) > math.cos(most_turn)
    if lasted(me.window, not has_turned, s.hold_ms * rate.per_ms) or has_turned:
        me.is_steady, me.first_angle, me.window.samples = not has_turned, angle, 0
    return is_near and me.is_steady


@kernel
def _judge(
    s: SynchroSettings, me: Sides, bus: Phasors, line: Phasors, fuse: Status, far_open: Signal,
    rate: Sampling,
) -> Hindrance:  # fmt: skip
    is_bus_live = smallest(bus.now) > s.live_pu
    if is_bus_live and me.is_line_live:
        if not rate.synchronised:
            return Hindrance.NO_VOLTAGES
        return Hindrance.NONE if _is_in_step(s, me, bus, line, rate) else Hindrance.OUT_OF_STEP
    me.is_steady, me.first_angle = False, 0j
    if me.doubted_bus or me.doubted_line or (fuse.start and not is_bus_live):
        return Hindrance.VT_IN_DOUBT
    if s.dead_line and is_bus_live and largest(line.now) < s.dead_pu:
        return Hindrance.NONE if far_open.on or not s.needs_far_open else Hindrance.FAR_NOT_OPEN
    if s.dead_bus and me.is_line_live and largest(bus.now) < s.dead_pu:
        return Hindrance.NONE
    return Hindrance.VOLTAGE


@kernel
def _step(
    s: SynchroSettings, me: Sides, out: Status, bus: Phasors, line: Phasors, breaker: Contacts,
    trip: Status, fuse: Status, far_open: Signal, rate: Sampling,
) -> None:  # fmt: skip
    """Only a breaker that is open in all poles, and not tripped, is released."""
    out.send = breaker.open == ALL_PHASES
    out.send_forward = breaker.closed == ALL_PHASES and not trip.operate
    me.is_line_live = line.ready and smallest(line.now) > s.live_pu
    if bus.ready and line.ready:
        _doubt(s, me, bus, line, breaker.closed, rate.per_cycle)
        out.blocked, me.hindrance = Blocked.NO, _judge(s, me, bus, line, fuse, far_open, rate)
    else:
        out.blocked, me.hindrance = Blocked.NO_SAMPLES, Hindrance.NO_VOLTAGES
        me.is_steady, me.first_angle = False, 0j
    is_clear = lasted(me.hold, me.hindrance == Hindrance.NONE, s.hold_ms * rate.per_ms)
    if not is_clear and me.hindrance == Hindrance.NONE:
        me.hindrance = Hindrance.VOLTAGE
    if breaker.open != ALL_PHASES:
        me.hindrance = Hindrance.NOT_OPEN
    if trip.operate:
        me.hindrance = Hindrance.TRIPPING
    out.start = me.hindrance == Hindrance.NONE


def sides(bay: Bay) -> Sides:
    return Sides(dead_samples=_ALWAYS_DEAD, hindrance=Hindrance.NO_VOLTAGES)


def _wire(bay: Bay, settings: SynchroSettings, out: Status) -> None:
    if not bay.settings(BREAKER).closes:
        return bay.run(not_wired, out)
    (_, bus, _, frequency), line = bay.shared(terminal), new_phasors(bay.sampling)
    bay.run(estimate, line, bay.samples(f"local{bay.circuit}.line.V"), frequency, bay.sampling)
    inputs = bay.shared(contacts), bay.trip, bay.status(FUSE_FAILURE)
    far_open, me = bay.far(SYNCHRO_CHECK, IS_OPEN), bay.shared(sides)
    return bay.run(_step, settings, me, out, bus, line, *inputs, far_open, bay.sampling)


def _derive(site: Site) -> Mapping[str, Value]:
    mode = Mode.WATCH if site.plate.reclose else Mode.OFF
    return {"mode": mode, "dead_line": site.end == End.N, "dead_bus": site.end == End.M}


SYNCHRO_CHECK = Function(
    "25", "Synchro-check", "", "RSYN", SynchroSettings, _wire, Mode.OFF,
    (RELEASE,), (IS_OPEN, IS_CLOSED), _derive, for_faults=False,
)  # fmt: skip
