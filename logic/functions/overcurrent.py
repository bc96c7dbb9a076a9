"""Phase and earth overcurrent, with definite or inverse time."""

from collections.abc import Mapping
from enum import IntEnum
from functools import partial
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Floats, Struct
from logic.arithmetic import PHASES, dot, size
from logic.bay import Bay
from logic.function import OPERATE, START, Function, Mode
from logic.functions.fuse_failure import FUSE_FAILURE
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.loops import quadrature_voltage
from logic.measurement.phasors import Phasors
from logic.nameplate import Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Reason, Status, block, conclude
from logic.timers import Timer, lasted

_DROP_OFF = 0.95
_MAX_MULTIPLE = 30.0
# The mimic makes a phasor overshoot briefly, after a step that has no offset.
_START_CYCLES = 0.25


class Curve(IntEnum):
    DEFINITE = 0
    IEC_INVERSE = 1
    IEC_VERY = 2
    IEC_EXTREME = 3
    IEC_LONG = 4
    IEEE_MODERATE = 5
    IEEE_VERY = 6
    IEEE_EXTREME = 7


# t = multiplier · (k / (M^α − 1) + c), from IEC 60255-151 and IEEE C37.112.
_CURVES: dict[Curve, dict[str, float]] = {
    Curve.IEC_INVERSE: {"k": 0.14, "alpha": 0.02},
    Curve.IEC_VERY: {"k": 13.5, "alpha": 1},
    Curve.IEC_EXTREME: {"k": 80, "alpha": 2},
    Curve.IEC_LONG: {"k": 120, "alpha": 1},
    Curve.IEEE_MODERATE: {"k": 0.0515, "alpha": 0.02, "c": 0.114},
    Curve.IEEE_VERY: {"k": 19.61, "alpha": 2, "c": 0.491},
    Curve.IEEE_EXTREME: {"k": 28.2, "alpha": 2, "c": 0.1217},
}


class OvercurrentSettings(Settings):
    pickup_pu: float = setting(1.5, "PkpA", "Phase current, or 3 I0, that starts", 0.02, 100)
    curve: Curve = setting(Curve.IEC_INVERSE, "TmCrv", "Time against current")
    multiplier: float = setting(0.3, "TmMult", "Time multiplier of an inverse curve", 0.01, 15)
    delay_ms: int = setting(1000, "OpDlTmms", "The definite time", 0, 100_000)
    forward_only: bool = setting(False, "FwdDir", "Only for faults ahead; needs the voltage")


class State(Struct):
    k: float
    alpha: float
    c: float
    start: Timer
    travel: Annotated[Floats, PHASES]  # the share of its time that each element has run


@kernel
def _advance(s: OvercurrentSettings, me: State, n: int, current: float, rate: Sampling) -> None:
    multiple = min(current / s.pickup_pu, _MAX_MULTIPLE)
    if multiple > 1 and s.curve == Curve.DEFINITE:
        me.travel[n] += 1 / max(s.delay_ms * rate.per_ms, 1.0)
    elif multiple > 1:
        time_s = s.multiplier * (me.k / (multiple**me.alpha - 1) + me.c)
        me.travel[n] += 1 / (time_s * 1e3 * rate.per_ms)
    elif multiple < _DROP_OFF:
        me.travel[n] = 0.0


@kernel
def _finish(
    s: OvercurrentSettings, me: State, out: Status, i: Phasors, fuse: Status, rate: Sampling
) -> None:
    started = operating = 0
    for n in range(PHASES):
        started |= (me.travel[n] > 0) << n
        operating |= (me.travel[n] >= 1) << n
    out.blocked, out.start = (
        Blocked.NO,
        lasted(me.start, started != 0, _START_CYCLES * rate.per_cycle) or operating != 0,
    )
    out.reason = Reason.TIMING if started else Reason.BELOW_PICKUP
    conclude(out, operating != 0, operating)
    no_samples = not i.ready or (s.forward_only and fuse.blocked != Blocked.NO)
    if no_samples or (s.forward_only and fuse.start):
        block(out, Blocked.NO_SAMPLES if no_samples else Blocked.FUSE_FAILURE)
        for n in range(PHASES):
            me.travel[n] = 0.0


@kernel
def _phase(
    s: OvercurrentSettings, me: State, out: Status, end: LineEnd, v: Phasors, i: Phasors,
    fuse: Status, rate: Sampling,
) -> None:  # fmt: skip
    for p in range(PHASES):
        counts = not s.forward_only or dot(quadrature_voltage(end, v, p), i.now[p]) > 0
        _advance(s, me, p, size(i.now[p]) if counts else 0.0, rate)
    _finish(s, me, out, i, fuse, rate)


@kernel
def _earth(
    s: OvercurrentSettings, me: State, out: Status, end: LineEnd, v: Phasors, i: Phasors,
    fuse: Status, rate: Sampling,
) -> None:  # fmt: skip
    counts = not s.forward_only or dot(end.v.zero, end.z0 * end.i.zero) < 0
    _advance(s, me, 0, 3 * size(end.i.zero) if counts else 0.0, rate)
    _finish(s, me, out, i, fuse, rate)
    out.phases = 0


def _wire(earth: bool, bay: Bay, settings: OvercurrentSettings, out: Status) -> None:
    end, v, i, _ = bay.shared(terminal)
    me, fuse = State(**_CURVES.get(settings.curve, {})), bay.status(FUSE_FAILURE)
    bay.run(_earth if earth else _phase, settings, me, out, end, v, i, fuse, bay.sampling)


def _derive_earth(site: Site) -> Mapping[str, Value]:
    return {"pickup_pu": 0.3}


# They only watch by default: their times must be graded with relays that no nameplate describes.
PHASE_OVERCURRENT = Function(
    "51P", "Phase overcurrent", "PHS", "PTOC",
    OvercurrentSettings, partial(_wire, False), Mode.WATCH, (START, OPERATE),
)  # fmt: skip
EARTH_OVERCURRENT = Function(
    "51N", "Earth overcurrent", "GND", "PTOC",
    OvercurrentSettings, partial(_wire, True), Mode.WATCH, (START, OPERATE), derive=_derive_earth,
)  # fmt: skip
