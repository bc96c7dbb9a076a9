"""VT fuse failure: the voltage changes, or is unbalanced, and the current does not follow."""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, PHASES, largest, size, smallest
from logic.bay import Bay
from logic.function import Function, Output
from logic.functions.line_differential import far_current
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors
from logic.measurement.poles import Poles, poles
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Status
from logic.supervision.far_current import FarCurrent, missing_voltage
from logic.timers import Timer, lasted

_SUDDEN_CYCLES, _STANDING_CYCLES, _RESTORED_CYCLES = 0.5, 2.5, 3.0
_HEALTHY_PU, _DEAD_PU = 0.8, 0.1
_LOADED_PU, _LONGEST_FAULT_MS = 0.02, 2000
# More than the other circuit of a double one can induce.
_MISSING_PU = 0.4


class FuseSettings(Settings):
    enabled: bool = setting(True, "FuEna", "Block what needs the voltage when a fuse fails")
    voltage_pu: float = setting(0.15, "FuV", "Loss or unbalance of voltage", 0.05, 0.5)
    current_pu: float = setting(0.04, "FuA", "A larger change of current is a fault", 0.01, 0.5)


class State(Struct):
    energised: bool
    faulted: int  # samples since voltage and current were disturbed together
    sudden: Timer
    standing: Timer
    restored: Timer
    dead: Timer
    calm: Timer


@kernel
def _step(
    s: FuseSettings, me: State, out: Status, end: LineEnd, v: Phasors, pole: Poles,
    other: LineEnd, far: FarCurrent, rate: Sampling,
) -> None:  # fmt: skip
    """`start` is the latch. It survives a gap. `other` is a double circuit's other half."""
    out.blocked = Blocked.NO if end.ready else Blocked.NO_SAMPLES
    if not (end.ready and s.enabled):
        return
    cycle = rate.per_cycle
    loaded = pole.without_current != ALL_PHASES or size(end.i.positive) > _LOADED_PU
    unbalance = max(size(end.v.zero), size(end.v.negative))
    healthy = smallest(v.now) > _HEALTHY_PU and unbalance < s.voltage_pu
    absent = largest(v.now) < _DEAD_PU
    me.energised = healthy or (
        me.energised and not lasted(me.dead, absent and not loaded, _RESTORED_CYCLES * cycle)
    )

    # An end that carries no current shows none for a fault either, so it takes the slow test.
    change = max(end.delta_i_size, other.delta_i_size if other.ready else 0.0)
    calm = lasted(me.calm, change < s.current_pu, _SUDDEN_CYCLES * cycle)
    lost = smallest(v.before) > _HEALTHY_PU and smallest(v.now) < smallest(v.before) - s.voltage_pu
    sudden = lasted(me.sudden, lost and calm and loaded, _SUDDEN_CYCLES * cycle)

    one_or_two_lost = (
        size(end.v.zero) > s.voltage_pu
        and max(_unbalanced_current(end), _unbalanced_current(other)) < s.current_pu
    )
    # Behind an unearthed inverter a fault draws little unbalanced current, but its start shows.
    me.faulted = me.faulted + 1 if not healthy and (me.faulted or change > 4 * s.current_pu) else 0
    one_or_two_lost = one_or_two_lost and not 0 < me.faulted < _LONGEST_FAULT_MS * rate.per_ms
    # With line-side VTs, an open pole takes a voltage away too; but also that phase's current.
    one_or_two_lost = one_or_two_lost and pole.without_current in (0, ALL_PHASES)
    all_lost = absent and loaded and not me.energised
    is_lost = one_or_two_lost or all_lost or _far_end_has_it(far, end, v, pole)
    standing = lasted(me.standing, is_lost, _STANDING_CYCLES * cycle)

    restored = lasted(me.restored, healthy, _RESTORED_CYCLES * cycle)
    out.start = sudden or standing or (out.start and not restored)


@kernel
def _far_end_has_it(far: FarCurrent, end: LineEnd, v: Phasors, pole: Poles) -> bool:
    """This needs no calm, so it finds a fuse that blew during a fault or a plant's recovery."""
    for p in range(PHASES):
        is_dead = size(v.now[p]) < _DEAD_PU and not pole.without_current >> p & 1
        if is_dead and missing_voltage(far, end.z1, end.z0, p) > _MISSING_PU:
            return True
    return False


@kernel
def _unbalanced_current(end: LineEnd) -> float:
    return max(size(end.i.zero), size(end.i.negative)) if end.ready else 0.0


@kernel
def voltage_problem(fuse: Status) -> Blocked:
    """Why a function that needs both voltage and current cannot run, from this one's status."""
    if fuse.blocked:
        return Blocked.NO_SAMPLES
    return Blocked.FUSE_FAILURE if fuse.start else Blocked.NO


def _wire(bay: Bay, settings: FuseSettings, out: Status) -> None:
    end, v, _, _ = bay.shared(terminal)
    inputs = bay.shared(poles), bay.neighbour.shared(terminal).end, bay.shared(far_current)
    bay.run(_step, settings, State(), out, end, v, *inputs, bay.sampling)


FUSE_FAILURE = Function(
    "fuse-failure",
    "VT fuse failure",
    "FU",
    "TVTR",
    FuseSettings,
    _wire,
    outputs=(Output("FuFail", "SPS", "start"),),
)
