"""67N: earth current that lags −V0 as that of a fault ahead does. See docs/back-up.md."""

import cmath
import math

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, cosine, largest, size
from logic.bay import Bay
from logic.breaker import Contacts, contacts
from logic.function import OPERATE, START, Function, Mode
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.functions.open_pole import OpenPoles, open_poles
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import INRUSH_DISTORTION, Phasors, distortion
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Reason, Status, block, conclude
from logic.timers import Timer, lasted

_DROP_OFF = 0.95
_LEAST_COSINE = math.cos(math.radians(85))
# Until the window has filled, any fault shows some earth current.
_START_CYCLES = 1.0


class EarthSettings(Settings):
    pickup_pu: float = setting(0.15, "PkpA", "3 I0 that starts", 0.02, 20)
    voltage_pu: float = setting(0.02, "PolV", "Least 3 V0 that gives a direction", 0.005, 1)
    angle_deg: float = setting(65.0, "ChrAng", "By which I0 lags −V0 for a fault ahead", 0, 90)
    delay_ms: int = setting(1200, "OpDlTmms", "Time delay", 0, 100_000)


class State(Struct):
    lag: complex
    delay: Timer


@kernel
def _reason(
    s: EarthSettings, me: State, end: LineEnd, i: Phasors, has_open_pole: bool, cycle: int
) -> Reason:
    if 3 * size(end.i.zero) < s.pickup_pu * (_DROP_OFF if me.delay.samples else 1.0):
        return Reason.BELOW_PICKUP
    if has_open_pole:
        return Reason.OPEN_POLE
    is_ahead = cosine(end.i.zero, -end.v.zero * me.lag) > _LEAST_COSINE
    if not (is_ahead and 3 * size(end.v.zero) > s.voltage_pu):
        return Reason.NOT_FORWARD
    for p in range(PHASES):
        if size(i.now[p]) == largest(i.now) and distortion(i, p, cycle) > INRUSH_DISTORTION:
            return Reason.INRUSH
    return Reason.TIMING


@kernel
def _step(
    s: EarthSettings, me: State, out: Status, end: LineEnd, i: Phasors, pole: OpenPoles,
    breaker: Contacts, fuse: Status, rate: Sampling,
) -> None:  # fmt: skip
    problem = voltage_problem(fuse)
    if problem != Blocked.NO:
        block(out, problem)
        me.delay.samples = 0
        return
    reason = _reason(s, me, end, i, pole.open | breaker.open != 0, rate.per_cycle)
    conclude(out, lasted(me.delay, reason == Reason.TIMING, s.delay_ms * rate.per_ms), 0)
    out.blocked, out.reason = Blocked.NO, reason
    out.start = out.operate or me.delay.samples > _START_CYCLES * rate.per_cycle


def _wire(bay: Bay, settings: EarthSettings, out: Status) -> None:
    end, _, i, _ = bay.shared(terminal)
    me = State(lag=cmath.rect(1, math.radians(-settings.angle_deg)))
    supervision = bay.shared(open_poles), bay.shared(contacts), bay.status(FUSE_FAILURE)
    bay.run(_step, settings, me, out, end, i, *supervision, bay.sampling)


DIRECTIONAL_EARTH = Function(
    "67N", "Directional earth fault", "DEF", "PTOC", EarthSettings, _wire, Mode.WATCH,
    (START, OPERATE),
)  # fmt: skip
