"""Open-pole logic: which phases have stopped carrying their load while another still does."""

from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, PHASES, size
from logic.bay import Bay
from logic.function import Function, Output
from logic.measurement.fault_type import is_single_phase
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import MEMORY_CYCLES, Phasors
from logic.measurement.poles import Poles, poles
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Status
from logic.timers import Timer, lasted, lingers

# How well the charging current of one phase is known, beside two that carry load.
_CHARGING_ERROR = 0.4
# A fault's current may pass through nothing while the window fills.
_OPEN_CYCLES = 0.5
# Until a pole's move has left the window and the memory.
_MOVING_CYCLES = MEMORY_CYCLES + 1.5
# A breaker's three poles part within this time.
_ALARM_CYCLES = 3.0


class OpenPoleSettings(Settings):
    enabled: bool = setting(True, "PolEna", "Block what an open pole misleads")
    current_pu: float = setting(0.04, "PolA", "An open pole carries less, beside charging", 0.01, 1)


class OpenPoles(Struct):
    """`open` has a bit for each pole that is open, here or at the far end, but not for all three.
    `lone` is a phase that stays without current here while both others carry some, whatever it
    carried before. `has_closed` while a pole that was open shows in the increments."""

    open: int
    stands: bool  # for longer than a breaker takes to open all three
    lone: int
    has_closed: bool

    loaded: int
    carried: int  # any current, if only the line's charging
    idle: Annotated[Sequence[Timer], PHASES]
    lonely: Timer
    closing: Timer
    alarm: Timer


@kernel
def _watch(
    s: OpenPoleSettings, me: OpenPoles, end: LineEnd, v: Phasors, i: Phasors, pole: Poles,
    rate: Sampling,
) -> None:  # fmt: skip
    if not end.ready:
        return
    idle, least = 0, s.current_pu + _CHARGING_ERROR * end.charging
    for p in range(PHASES):
        load = size(i.now[p] - 1j * end.charging * v.now[p])
        is_idle = pole.without_current >> p & 1 != 0 or load < least
        idle |= lasted(me.idle[p], is_idle, _OPEN_CYCLES * rate.per_cycle) << p
        me.loaded |= (not is_idle and load > 2 * least) << p
        me.carried |= (size(i.now[p]) > 2 * s.current_pu) << p
    if idle == ALL_PHASES:
        me.loaded = 0
    if pole.without_current == ALL_PHASES:
        me.carried = 0
    silent = pole.without_current if s.enabled and pole.without_current != ALL_PHASES else 0
    closed = (me.open & ~idle | me.lone & ~pole.without_current) != 0
    is_lone = lasted(me.lonely, is_single_phase(silent), _ALARM_CYCLES * rate.per_cycle)
    me.lone = silent if is_lone else me.lone & silent
    # A fault on an unloaded line also leaves phases idle, but those never carried anything.
    me.open = idle if me.loaded == ALL_PHASES and s.enabled else 0
    # On a long line, half of rated load is lost in the doubt about the charging current.
    me.open |= me.lone if me.carried == ALL_PHASES else 0
    me.stands = lasted(me.alarm, me.open != 0, _ALARM_CYCLES * rate.per_cycle)
    me.has_closed = lingers(me.closing, closed, _MOVING_CYCLES * rate.per_cycle)


def open_poles(bay: Bay) -> OpenPoles:
    me, (end, v, i, _) = OpenPoles(), bay.shared(terminal)
    bay.run(_watch, bay.settings(OPEN_POLE), me, end, v, i, bay.shared(poles), bay.sampling)
    return me


@kernel
def _report(out: Status, me: OpenPoles, end: LineEnd) -> None:
    out.start = me.stands
    out.phases = me.open if out.start else 0
    out.blocked = Blocked.NO if end.ready else Blocked.NO_SAMPLES


def _wire(bay: Bay, settings: OpenPoleSettings, out: Status) -> None:
    bay.run(_report, out, bay.shared(open_poles), bay.shared(terminal).end)


OPEN_POLE = Function(
    "open-pole", "Open-pole detection", "POL", "GAPC", OpenPoleSettings, _wire,
    outputs=(Output("PolOpn", "SPS", "start"),),
)  # fmt: skip
