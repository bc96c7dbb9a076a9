"""27 and 59: under- and overvoltage, in two stages each. See docs/back-up.md."""

from functools import partial

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, PHASES, dot, largest
from logic.bay import Bay
from logic.breaker import Contacts, contacts
from logic.function import OPERATE, START, Function, Mode
from logic.functions.fuse_failure import FUSE_FAILURE
from logic.measurement.line_end import terminal
from logic.measurement.phasors import Phasors
from logic.measurement.poles import Poles, poles
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Status, block, conclude
from logic.timers import Timer, lasted

_HYSTERESIS, _DEAD_PU = 0.02, 0.1
# Every fault moves a voltage for a moment, and a start is published.
_START_CYCLES = 1.0


class VoltageSettings(Settings):
    pickup_pu: float = setting(1.0, "PkpV", "Voltage to earth, in any phase", 0.1, 2)
    delay_ms: int = setting(1000, "OpDlTmms", "Time delay", 0, 600_000)


class State(Struct):
    is_under: bool
    delay: Timer


@kernel
def _step(
    s: VoltageSettings, me: State, out: Status, v: Phasors, pole: Poles, breaker: Contacts,
    fuse: Status, rate: Sampling,
) -> None:  # fmt: skip
    if not v.ready or (me.is_under and fuse.start):
        block(out, Blocked.FUSE_FAILURE if v.ready else Blocked.NO_SAMPLES)
        me.delay.samples = 0
        return
    sign = -1 if me.is_under else 1
    limit = s.pickup_pu * (1 - sign * _HYSTERESIS * (me.delay.samples > 0))
    phases = 0
    for p in range(PHASES):
        phases |= (sign * (dot(v.now[p], v.now[p]) - limit**2) > 0) << p
    if phases and me.is_under:
        is_dead = pole.without_current == ALL_PHASES and largest(v.now) < _DEAD_PU
        phases = 0 if is_dead else phases & ~breaker.open
    conclude(out, lasted(me.delay, phases != 0, s.delay_ms * rate.per_ms), phases)
    out.blocked = Blocked.NO
    out.start = out.operate or me.delay.samples > _START_CYCLES * rate.per_cycle


def _wire(is_under: bool, bay: Bay, settings: VoltageSettings, out: Status) -> None:
    inputs = bay.shared(poles), bay.shared(contacts), bay.status(FUSE_FAILURE)
    me, v = State(is_under=is_under), bay.shared(terminal).v
    bay.run(_step, settings, me, out, v, *inputs, bay.sampling)


def _stage(number: int, pickup_pu: float, delay_ms: int) -> Function[VoltageSettings]:
    is_under = pickup_pu < 1
    code, kind, ln_class = ("27", "Under", "PTUV") if is_under else ("59", "Over", "PTOV")
    return Function(
        f"{code}-{number}", f"{kind}voltage, stage {number}", f"ST{number}", ln_class,
        VoltageSettings, partial(_wire, is_under), Mode.WATCH, (START, OPERATE),
        derive=lambda _: {"pickup_pu": pickup_pu, "delay_ms": delay_ms}, for_faults=False,
    )  # fmt: skip


# Outside the ride-through envelope of IEEE 2800.
UNDERVOLTAGE_1, UNDERVOLTAGE_2 = _stage(1, 0.8, 7000), _stage(2, 0.45, 1500)
OVERVOLTAGE_1, OVERVOLTAGE_2 = _stage(1, 1.15, 2000), _stage(2, 1.4, 100)
