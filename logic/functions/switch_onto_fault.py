"""Switch onto fault: just after closing onto a dead line, any low impedance trips at once.

Distance alone cannot be relied on then: with line-side VTs it has no voltage to remember. But a
weak source may not reach the pickup, so zone 2 loses its delay too.
"""

from collections.abc import Mapping

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, PHASES, lagging, largest, size
from logic.bay import Bay
from logic.function import OPERATE, Function, Mode
from logic.functions.distance import ZONE_2
from logic.functions.fuse_failure import FUSE_FAILURE
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors
from logic.measurement.poles import Poles, poles
from logic.nameplate import Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Reason, Status, block, conclude
from logic.timers import Timer, lasted, lingers

_DEAD_PU, _DEAD_CYCLES = 0.1, 2.0
_DECISION_CYCLES = 1.0
_REACH = 1.2


class SwitchSettings(Settings):
    pickup_pu: float = setting(1.5, "PkpA", "Least current; above load and charging", 0.1, 50)
    window_ms: int = setting(200, "EnaTmms", "How long after closing it is armed", 50, 2000)


class State(Struct):
    dead: Timer
    window: Timer
    fault: Timer


@kernel
def _step(
    s: SwitchSettings, me: State, out: Status, end: LineEnd, v: Phasors, i: Phasors, pole: Poles,
    fuse: Status, zone_2: Status, sampling: Sampling,
) -> None:  # fmt: skip
    cycle = sampling.per_cycle
    idle = end.ready and pole.without_current == ALL_PHASES
    no_voltage = largest(v.now) < _DEAD_PU and not fuse.start
    dead = lasted(me.dead, idle and (pole.open or no_voltage), _DEAD_CYCLES * cycle)
    armed = lingers(me.window, dead, s.window_ms * sampling.per_ms)
    phases = 0
    for p in range(PHASES if armed and end.ready else 0):
        q = lagging(p)
        to_earth = size(v.now[p]) < _REACH * size(end.u[p])
        between = size(v.now[p] - v.now[q]) < _REACH * size(end.u[p] - end.u[q])
        is_fed = size(i.now[p]) > s.pickup_pu or zone_2.start
        phases |= (is_fed and (to_earth or between)) << p
    out.blocked = Blocked.NO
    out.reason = Reason.TIMING if phases else Reason.BELOW_PICKUP if armed else Reason.NOT_ARMED
    conclude(out, lasted(me.fault, phases != 0, _DECISION_CYCLES * cycle), phases)
    if not end.ready:
        block(out, Blocked.NO_SAMPLES)


def _wire(bay: Bay, settings: SwitchSettings, out: Status) -> None:
    end, v, i, _ = bay.shared(terminal)
    inputs = end, v, i, bay.shared(poles), bay.status(FUSE_FAILURE), bay.status(ZONE_2)
    bay.run(_step, settings, State(), out, *inputs, bay.sampling)


def _derive(site: Site) -> Mapping[str, Value]:
    return {"pickup_pu": min(1.2 + site.above_charging_pu, 50.0)}


SWITCH_ONTO_FAULT = Function(
    "sotf", "Switch onto fault", "", "PSOF", SwitchSettings, _wire, Mode.TRIP, (OPERATE,),
    derive=_derive,
)  # fmt: skip
