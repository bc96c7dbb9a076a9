"""Power-swing blocking. A fault is unbalanced, or comes as a step, or comes to rest."""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import TINY, cross, positive_sequence, size
from logic.bay import Bay
from logic.function import Function, Output
from logic.functions.open_pole import OpenPoles, open_poles
from logic.measurement.line_end import LineEnd, is_balanced, terminal
from logic.measurement.phasors import MEMORY_CYCLES, Phasors
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Status
from logic.timers import Timer, lasted, lingers

# A step has left the increments after the window and the memory.
_STEP_CYCLES = MEMORY_CYCLES + 1.5
# A swing's change grows over many cycles; a step's outruns its own recent level.
_BACKGROUND_CYCLES, _OVER_BACKGROUND = 2.0, 2.0
# A zone has seen a step's fault by then.
_AFTER_STEP_CYCLES = 1.5

# A three-phase fault holds the voltage at the electrical centre at that of its arc. A swing that
# takes it so low is past 160°, and does not dwell there as long, even as it turns back at 0.3 Hz.
_ARC_PU, _ARC_BAND_PU, _ARC_MS = 0.17, 0.005, 250
_REST_BAND_PU = 0.02


class SwingSettings(Settings):
    enabled: bool = setting(True, "SwgEna", "Keep swings out of the distance zones")
    change_pu: float = setting(0.1, "SwgA", "Change of current or voltage in two cycles", 0.02, 1)
    hold_ms: int = setting(500, "SwgHldTmms", "Blocking after the last change", 50, 10_000)


class Rest(Struct):
    """How long a quantity has stayed near one value."""

    value: float
    samples: int


class Swing(Struct):
    """`admits`: a zone may pick up now. One that has picked up stays so by itself."""

    admits: bool
    swinging: bool

    background: float
    change: Timer
    hold: Timer
    step: Timer
    since_step: Timer
    has_been_up: bool  # the centre's voltage; if never, no swing has brought it down
    arc: Rest
    rest: Rest


@kernel
def _rests(me: Rest, value: float, band: float, samples: float) -> bool:
    me.samples += 1
    if not abs(value - me.value) < band:
        me.value, me.samples = value, 0
    return me.samples >= samples


@kernel
def _judge(
    s: SwingSettings, me: Swing, end: LineEnd, v: Phasors, i: Phasors, pole: OpenPoles,
    rate: Sampling,
) -> None:  # fmt: skip
    cycle, hold = rate.per_cycle, s.hold_ms * rate.per_ms
    change = max(end.delta_i_size, end.delta_v_size) if end.ready else 0.0
    # An open pole unbalances a swing too.
    unbalanced = not (is_balanced(end) or pole.open)
    is_step = change > s.change_pu + _OVER_BACKGROUND * me.background
    me.background += (change - me.background) / (_BACKGROUND_CYCLES * cycle)
    # A brief fault and its clearing are one long change, but no swing.
    is_gradual = not lingers(me.since_step, is_step, MEMORY_CYCLES * cycle) and not unbalanced
    persistent = lasted(me.change, is_gradual and change > s.change_pu, _STEP_CYCLES * cycle)
    me.swinging = lingers(me.hold, persistent, hold) and s.enabled

    v1, i1 = end.v.positive, end.i.positive
    if is_step:
        # A fault lowers the impedance. So does losing the other circuit, but not the voltage too.
        v_before, i_before = positive_sequence(v.before), positive_sequence(i.before)
        is_step = size(v1) * size(i_before) <= size(v_before) * size(i1)
        is_step = is_step and not (me.swinging and size(v1) > size(v_before))
    stepped = lingers(me.step, is_step, _AFTER_STEP_CYCLES * cycle)

    drop = end.nominal_z1 * i1
    centre = cross(v1, drop) / (size(drop) + TINY)
    me.has_been_up |= end.ready and abs(centre) > _ARC_PU
    dwell = _ARC_MS * rate.per_ms if me.has_been_up else cycle
    arcing = _rests(me.arc, centre, _ARC_BAND_PU, dwell) and abs(centre) < _ARC_PU
    at_rest = _rests(me.rest, centre, _REST_BAND_PU, hold)
    me.admits = not s.enabled or unbalanced or stepped or arcing or at_rest


def swing(bay: Bay) -> Swing:
    me, (end, v, i, _) = Swing(), bay.shared(terminal)
    bay.run(_judge, bay.settings(POWER_SWING), me, end, v, i, bay.shared(open_poles), bay.sampling)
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
