"""The conventional teleprotection schemes, on the distance zones. See docs/distance.md."""

from collections.abc import Callable
from typing import Any

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES
from logic.bay import Bay
from logic.function import OPERATE, Function, Mode, Output
from logic.functions.conditions import conditions
from logic.functions.directional import PHASE_DIRECTION
from logic.functions.distance import ZONE_1, ZONE_2
from logic.functions.index_direction import View, index_view
from logic.measurement.poles import Poles, poles
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Direction, Reason, Signal, Status, conclude
from logic.supervision.conditions import Conditions
from logic.timers import Timer, lasted, lingers

_REVERSAL_CYCLES = 4.0


class SchemeSettings(Settings):
    coordination_ms: float = setting(
        0.0, "CrdTmms", "Wait before tripping; in DCB, for the block to arrive", 0, 200
    )


class Inputs(Struct):
    """What all the schemes draw on, beside the zones."""

    behind: bool  # a reverse fault is on, or was a moment ago
    unplaced: bool  # a fault is on, and no element has seen it ahead
    reversal: Timer


class State(Struct):
    coordination: Timer


@kernel
def _gather(
    me: Inputs, view: View, now: Conditions, phase: Status, zone_2: Status, sampling: Sampling
) -> None:
    me.unplaced = now.fault_type != 0 and not (now.began_ahead or zone_2.start)
    reverse = view.way.reverse or (phase.direction == Direction.REVERSE and not view.way.forward)
    me.behind = lingers(
        me.reversal, reverse and not zone_2.start, _REVERSAL_CYCLES * sampling.per_cycle
    )


@kernel
def _finish(
    s: SchemeSettings, me: State, out: Status, trip: bool, zone: Status, far: Signal, rate: Sampling
) -> None:
    out.blocked = zone.blocked
    if not (zone.blocked or far.valid):
        out.blocked = Blocked.NO_CHANNEL
    out.reason = zone.reason
    if zone.start:
        out.reason = Reason.TIMING if trip else Reason.NO_PERMISSION
    conclude(out, lasted(me.coordination, trip, s.coordination_ms * rate.per_ms), ALL_PHASES)


@kernel
def _dutt(
    s: SchemeSettings, me: State, out: Status, far: Signal, zone_1: Status, rate: Sampling
) -> None:
    """Zone 1 at either end trips both."""
    out.send = zone_1.start
    _finish(s, me, out, zone_1.start or far.on, zone_1, far, rate)


@kernel
def _putt(
    s: SchemeSettings, me: State, out: Status, far: Signal, zone_1: Status, zone_2: Status,
    rate: Sampling,
) -> None:  # fmt: skip
    """The far end's zone 1 releases zone 2."""
    out.send = zone_1.start
    _finish(s, me, out, zone_1.start or (far.on and zone_2.start), zone_2, far, rate)


@kernel
def _pott(
    s: SchemeSettings, me: State, out: Status, far: Signal, zone_2: Status, inputs: Inputs,
    pole: Poles, rate: Sampling,
) -> None:  # fmt: skip
    """Zone 2 at both ends. An open breaker permits, and a current reversal does not."""
    ahead = zone_2.start and not inputs.behind
    out.send = ahead or pole.open
    _finish(s, me, out, ahead and far.on, zone_2, far, rate)


@kernel
def _dcb(
    s: SchemeSettings, me: State, out: Status, far: Signal, zone_2: Status, inputs: Inputs,
    rate: Sampling,
) -> None:  # fmt: skip
    """Zone 2, unless the far end blocks: any fault starts that, and a forward element stops it.

    Silence is not taken for consent.
    """
    out.send = inputs.behind or inputs.unplaced
    _finish(
        s,
        me,
        out,
        zone_2.start and not inputs.behind and far.valid and not far.on,
        zone_2,
        far,
        rate,
    )


def _inputs(bay: Bay) -> Inputs:
    me = Inputs()
    statuses = bay.status(PHASE_DIRECTION), bay.status(ZONE_2)
    bay.run(_gather, me, bay.shared(index_view), bay.shared(conditions), *statuses, bay.sampling)
    return me


def _scheme(
    name: str,
    title: str,
    signal: str,
    step: Callable[..., None],
    inputs: Callable[[Bay], tuple[Any, ...]],
    wait_ms: float = 0.0,
) -> Function[SchemeSettings]:
    sent = Output(signal, "ACT", "send")

    def wire(bay: Bay, settings: SchemeSettings, out: Status) -> None:
        bay.run(step, settings, State(), out, bay.far(scheme, sent), *inputs(bay), bay.sampling)

    scheme = Function(
        f"85-{name}", title, name.upper(), "PSCH", SchemeSettings, wire, Mode.WATCH, (OPERATE,),
        (sent,), derive=lambda _: {"coordination_ms": wait_ms},
    )  # fmt: skip
    return scheme


DUTT = _scheme(
    "dutt", "Direct underreaching transfer trip", "TxTr", _dutt, lambda bay: (bay.status(ZONE_1),)
)
PUTT = _scheme(
    "putt", "Permissive underreaching transfer trip", "TxPrm", _putt,
    lambda bay: (bay.status(ZONE_1), bay.status(ZONE_2)),
)  # fmt: skip
POTT = _scheme(
    "pott", "Permissive overreaching transfer trip", "TxPrm", _pott,
    lambda bay: (bay.status(ZONE_2), bay.shared(_inputs), bay.shared(poles)),
)  # fmt: skip
DCB = _scheme(
    "dcb", "Directional comparison blocking", "TxBlk", _dcb,
    lambda bay: (bay.status(ZONE_2), bay.shared(_inputs)), wait_ms=20.0,
)  # fmt: skip
