"""The directional elements that the papers compare. They report a direction, and never trip."""

import math

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, cross, dot, positive_sequence, size
from logic.bay import Bay
from logic.function import DIRECTION, Function, Mode
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.measurement.fault_type import present_type
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.loops import Loops, fault_loops
from logic.measurement.phasors import MEMORY_CYCLES, Phasors
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Status, block, point
from logic.timers import Timer, lasted

_DECISION_CYCLES, _WINDOW_CYCLES = 0.25, 0.9
_LEAST_VOLTAGE_PU = 0.005


class PhaseSettings(Settings):
    pickup_pu: float = setting(0.1, "PkpA", "Least current in a faulted phase", 0.02, 10)


class NegativeSettings(Settings):
    pickup_pu: float = setting(0.2, "PkpA", "Least I2", 0.01, 10)
    restraint: float = setting(0.1, "PsSeqRst", "Least I2 over I1", 0, 1)


class SuperimposedSettings(Settings):
    pickup_pu: float = setting(0.1, "PkpA", "Least change of I1", 0.02, 10)


class State(Struct):
    forward: Timer
    reverse: Timer
    age: int


@kernel
def _decide(me: State, out: Status, torque: float, fuse: Status, sampling: Sampling) -> None:
    """A positive torque is forward; zero is no pickup."""
    samples, problem = _DECISION_CYCLES * sampling.per_cycle, voltage_problem(fuse)
    point(out, lasted(me.forward, torque > 0, samples), lasted(me.reverse, torque < 0, samples))
    if problem != Blocked.NO:
        block(out, problem)


@kernel
def _phase(
    s: PhaseSettings, me: State, out: Status, loops: Loops, end: LineEnd, i: Phasors,
    fuse: Status, rate: Sampling,
) -> None:  # fmt: skip
    """Only the faulted phases count: in the others, the element would follow the load."""
    torque, fault_type = 0.0, present_type(end) if end.ready else 0
    me.age = me.age + 1 if fault_type else 0
    for p in range(PHASES if me.age > _WINDOW_CYCLES * rate.per_cycle else 0):
        if fault_type >> p & 1 and size(i.now[p]) > s.pickup_pu:
            torque += loops.torque[p]
    _decide(me, out, torque, fuse, rate)


@kernel
def _negative(
    s: NegativeSettings, me: State, out: Status, end: LineEnd, fuse: Status, sampling: Sampling
) -> None:
    """Forward if V2 / I2 lies within 90° of the line's impedance, reversed."""
    i2_squared = dot(end.i.negative, end.i.negative)
    torque = 0.0
    if i2_squared > s.pickup_pu**2 and math.sqrt(i2_squared) > s.restraint * size(end.i.positive):
        torque = -dot(end.v.negative, end.z1 * end.i.negative)
    _decide(me, out, torque, fuse, sampling)


@kernel
def _superimposed(
    s: SuperimposedSettings, me: State, out: Status, end: LineEnd, v: Phasors, i: Phasors,
    fuse: Status, sampling: Sampling,
) -> None:  # fmt: skip
    """Forward if ΔV1 lags ΔI1, for as long as the memory is of the prefault."""
    me.age = me.age + 1 if end.ready and end.delta_i_size > s.pickup_pu else 0
    torque = 0.0
    if 0 < me.age < (MEMORY_CYCLES - _DECISION_CYCLES) * sampling.per_cycle:
        dv, di = positive_sequence(v.change), positive_sequence(i.change)
        if size(di) > s.pickup_pu and size(dv) > _LEAST_VOLTAGE_PU:
            torque = -cross(dv, di)
    _decide(me, out, torque, fuse, sampling)


def _wire_phase(bay: Bay, settings: PhaseSettings, out: Status) -> None:
    end, _, i, _ = bay.shared(terminal)
    inputs = bay.shared(fault_loops), end, i, bay.status(FUSE_FAILURE)
    bay.run(_phase, settings, State(), out, *inputs, bay.sampling)


def _wire_negative(bay: Bay, settings: NegativeSettings, out: Status) -> None:
    inputs = bay.shared(terminal).end, bay.status(FUSE_FAILURE)
    bay.run(_negative, settings, State(), out, *inputs, bay.sampling)


def _wire_superimposed(bay: Bay, settings: SuperimposedSettings, out: Status) -> None:
    end, v, i, _ = bay.shared(terminal)
    bay.run(
        _superimposed, settings, State(), out, end, v, i, bay.status(FUSE_FAILURE), bay.sampling
    )


PHASE_DIRECTION = Function(
    "67-phase", "90°-30° phase directional element", "PHS", "RDIR",
    PhaseSettings, _wire_phase, Mode.WATCH, (DIRECTION,),
)  # fmt: skip
NEGATIVE_DIRECTION = Function(
    "67Q", "Negative-sequence directional element", "NEG", "RDIR",
    NegativeSettings, _wire_negative, Mode.WATCH, (DIRECTION,),
)  # fmt: skip
SUPERIMPOSED_DIRECTION = Function(
    "67-superimposed", "Superimposed positive-sequence directional element", "SUP", "RDIR",
    SuperimposedSettings, _wire_superimposed, Mode.WATCH, (DIRECTION,),
)  # fmt: skip
