"""Which poles carry no current, judged from the samples: a phasor takes a cycle to show it."""

from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Floats, Ints, Struct
from logic.arithmetic import ALL_PHASES, PHASES
from logic.bay import Bay
from logic.samples import Sampling, ThreePhase
from logic.status import Signal
from logic.timers import Timer, lasted, lingers

# A sine of 0.035 pu or more leaves this band within that time.
_NO_CURRENT_PU, _NO_CURRENT_CYCLES = 0.04, 0.3
_SMOOTHING_CYCLES = 0.08
_IDLE_CYCLES, _JUST_CLOSED_CYCLES = 1.0, 4.0


class Poles(Struct):
    """`open` needs both the breaker's word and no current; an unknown position counts as closed.

    `just_closed` covers the first cycles of current after none.
    """

    without_current: int  # one bit a phase
    open: bool
    just_closed: bool

    smoothed: Annotated[Floats, PHASES]
    quiet_samples: Annotated[Ints, PHASES]
    idle: Timer
    since_idle: Timer


def poles(bay: Bay) -> Poles:
    state = Poles()
    currents = bay.samples(f"local{bay.circuit}.I")
    bay.run(_watch, state, currents, bay.breaker_open(), bay.sampling)
    return state


@kernel
def _watch(me: Poles, i: ThreePhase, breaker_open: Signal, sampling: Sampling) -> None:
    cycle = sampling.per_cycle
    me.without_current = 0
    for p in range(PHASES):
        if i.valid:
            me.smoothed[p] += (i.x[p] - me.smoothed[p]) / (_SMOOTHING_CYCLES * cycle)
        quiet = i.valid and abs(me.smoothed[p]) < _NO_CURRENT_PU
        me.quiet_samples[p] = me.quiet_samples[p] + 1 if quiet else 0
        if me.quiet_samples[p] >= _NO_CURRENT_CYCLES * cycle:
            me.without_current |= 1 << p
    idle = lasted(me.idle, me.without_current == ALL_PHASES, _IDLE_CYCLES * cycle)
    me.open = idle and breaker_open.on
    me.just_closed = lingers(me.since_idle, idle, _JUST_CLOSED_CYCLES * cycle) and not idle
