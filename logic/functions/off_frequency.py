"""81: under- and overfrequency, and its rate of change. See docs/back-up.md."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Floats, Struct
from logic.arithmetic import ALL_PHASES, dot
from logic.bay import Bay
from logic.function import OPERATE, START, Function, Mode
from logic.measurement.frequency import Frequency
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors
from logic.nameplate import Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Status, block, conclude
from logic.timers import Timer, lasted

# The rate is the change over so many cycles, so a step of frequency or phase is gone by then.
_RATE_CYCLES = 6
_HYSTERESIS_HZ = 0.02


class StageSettings(Settings):
    delay_ms: int = setting(500, "OpDlTmms", "Time delay", 0, 600_000)
    voltage_pu: float = setting(0.6, "BlkV1", "Least positive-sequence voltage", 0.4, 1)


class FrequencySettings(StageSettings):
    pickup_hz: float = setting(60.0, "StrVal", "Frequency that starts", 44.5, 66.5)


class RateSettings(StageSettings):
    rate: float = setting(6.0, "StrVal", "Hertz a second, rising or falling", 0.1, 15)


class Trend(Struct):
    """`hz_per_s` is 0 until the window has filled."""

    hz: float
    hz_per_s: float
    samples: int
    cycles: int
    earlier: Annotated[Floats, _RATE_CYCLES]


class State(Struct):
    """It starts where `sign` times the quantity exceeds `sign` times `limit`."""

    is_rate: bool
    sign: float
    limit: float
    least_pu: float
    delay_ms: int
    delay: Timer


@kernel
def _measure(me: Trend, frequency: Frequency, rate: Sampling) -> None:
    me.hz = rate.nominal_hz * (1 + frequency.deviation)
    me.samples += 1
    if not frequency.locked:
        me.cycles, me.hz_per_s = 0, 0.0
    elif me.samples >= rate.per_cycle:
        oldest = me.cycles % _RATE_CYCLES
        if me.cycles >= _RATE_CYCLES:
            me.hz_per_s = (me.hz - me.earlier[oldest]) * rate.nominal_hz / _RATE_CYCLES
        me.earlier[oldest], me.cycles, me.samples = me.hz, me.cycles + 1, 0


def trend(bay: Bay) -> Trend:
    me = Trend()
    bay.run(_measure, me, bay.shared(terminal).frequency, bay.sampling)
    return me


@kernel
def _step(
    me: State, out: Status, now: Trend, frequency: Frequency, end: LineEnd, v: Phasors,
    rate: Sampling,
) -> None:  # fmt: skip
    if not v.ready:
        block(out, Blocked.NO_SAMPLES)
        me.delay.samples = 0
        return
    excess = me.sign * ((abs(now.hz_per_s) if me.is_rate else now.hz) - me.limit)
    is_measured = frequency.locked and dot(end.v.positive, end.v.positive) > me.least_pu**2
    out.blocked, out.start = Blocked.NO, is_measured and excess > -_HYSTERESIS_HZ * out.start
    conclude(out, lasted(me.delay, out.start, me.delay_ms * rate.per_ms), ALL_PHASES)


def _run(bay: Bay, s: StageSettings, out: Status, **criterion: float) -> None:
    end, v, _, frequency = bay.shared(terminal)
    me = State(least_pu=s.voltage_pu, delay_ms=s.delay_ms, **criterion)
    bay.run(_step, me, out, bay.shared(trend), frequency, end, v, bay.sampling)


def _wire_level(sign: int, bay: Bay, settings: FrequencySettings, out: Status) -> None:
    _run(bay, settings, out, sign=sign, limit=settings.pickup_hz)


def _wire_rate(bay: Bay, settings: RateSettings, out: Status) -> None:
    _run(bay, settings, out, sign=1, limit=settings.rate, is_rate=True)


def _share_of_nominal(share: float) -> Callable[[Site], Mapping[str, Value]]:
    return lambda site: {"pickup_hz": round(share * site.plate.frequency_hz, 2)}


# Outside the ride-through envelope of IEEE 2800: 57 to 61.8 Hz, and 5 Hz a second.
UNDERFREQUENCY = Function(
    "81U", "Underfrequency", "", "PTUF", FrequencySettings, partial(_wire_level, -1), Mode.WATCH,
    (START, OPERATE), derive=_share_of_nominal(0.94), for_faults=False,
)  # fmt: skip
OVERFREQUENCY = Function(
    "81O", "Overfrequency", "", "PTOF", FrequencySettings, partial(_wire_level, 1), Mode.WATCH,
    (START, OPERATE), derive=_share_of_nominal(1.04), for_faults=False,
)  # fmt: skip
FREQUENCY_RATE = Function(
    "81R", "Rate of change of frequency", "", "PFRC", RateSettings, _wire_rate, Mode.WATCH,
    (START, OPERATE), derive=lambda _: {"delay_ms": 300}, for_faults=False,
)  # fmt: skip
