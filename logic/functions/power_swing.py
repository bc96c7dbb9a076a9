"""Power-swing blocking. A fault arrives within a cycle; a swing is balanced and keeps changing."""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, cosine, size
from logic.bay import Bay
from logic.function import Function, Output
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.loops import Loops, fault_loops
from logic.measurement.phasors import MEMORY_CYCLES
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Status
from logic.timers import Timer, lasted, lingers

# A step has left the increments after the window and the memory.
_STEP_CYCLES = MEMORY_CYCLES + 1.5
_SUDDEN_CYCLES = 2.5

# A three-phase fault holds the voltage at the electrical centre near zero; a swing passes through.
_ARC_PU, _ARC_MS = 0.1, 150


class SwingSettings(Settings):
    enabled: bool = setting(True, "SwgEna", "Keep swings out of the distance zones")
    change_pu: float = setting(0.1, "SwgA", "Change of current or voltage in two cycles", 0.02, 1)
    hold_ms: int = setting(500, "SwgHldTmms", "Blocking after the last change", 50, 10_000)


class Swing(Struct):
    """`admits`: a zone may pick up now. One that has picked up stays so by itself."""

    admits: bool
    swinging: bool

    change: Timer
    hold: Timer
    arc: Timer


@kernel
def _judge(s: SwingSettings, me: Swing, end: LineEnd, loops: Loops, sampling: Sampling) -> None:
    cycle = sampling.per_cycle
    changing = end.ready and max(end.delta_i_size, end.delta_v_size) > s.change_pu
    persistent = lasted(me.change, changing, _STEP_CYCLES * cycle)
    unbalanced = loops.age > 0 and loops.fault_type != ALL_PHASES
    swinging = lingers(me.hold, persistent and not unbalanced, s.hold_ms * sampling.per_ms)
    me.swinging = swinging and s.enabled
    sudden = 0 < me.change.samples < _SUDDEN_CYCLES * cycle and not swinging

    arcing = False
    if loops.age and end.delta_i_size < s.change_pu:
        across = cosine(end.v.positive, -1j * end.z1 * end.i.positive)
        arcing = abs(size(end.v.positive) * across) < _ARC_PU
    arc = lasted(me.arc, arcing, _ARC_MS * sampling.per_ms)
    me.admits = not s.enabled or unbalanced or sudden or arc


def swing(bay: Bay) -> Swing:
    me, end = Swing(), bay.shared(terminal).end
    bay.run(_judge, bay.settings(POWER_SWING), me, end, bay.shared(fault_loops), bay.sampling)
    return me


@kernel
def _report(out: Status, me: Swing, end: LineEnd) -> None:
    out.start = me.swinging
    out.blocked = Blocked.NO if end.ready else Blocked.NO_SAMPLES


def _wire(bay: Bay, settings: SwingSettings, out: Status) -> None:
    bay.run(_report, out, bay.shared(swing), bay.shared(terminal).end)


POWER_SWING = Function(
    "power-swing", "Power-swing blocking", "", "RPSB", SwingSettings, _wire,
    outputs=(Output("BlkZn", "SPS", "start"),),
)  # fmt: skip
