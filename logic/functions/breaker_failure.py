"""50BF: a breaker that has not opened is tripped again, and then its neighbours are.

See docs/breaker-failure.md.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, PHASES
from logic.bay import Bay
from logic.breaker import Contacts, contacts
from logic.function import EVERYWHERE, START, Function, Input, Mode, Output, Scope
from logic.functions.trip import connect
from logic.measurement.alternation import Alternation, alternates
from logic.samples import Sampling, ThreePhase
from logic.settings import Settings, setting
from logic.status import Blocked, Signal, Status
from logic.timers import Timer, lingers

RETRIP = Output("OpIn", "ACT", "send", is_command=True)
BACKUP = Output("OpEx", "ACT", "operate", is_command=True)
STARTS = (
    Input("Start", "three-pole trip of another relay"),
    *(Input(f"Start{p}", f"trip of pole {p} by another relay", per_pole=True) for p in "ABC"),
)

# The detector has seen a current by then, if there is one.
_DETECTING_CYCLES = 1.25


class FailureSettings(Settings):
    current_pu: float = setting(0.1, "PkpA", "Current that shows a pole to be closed", 0.02, 10)
    use_contacts: bool = setting(True, "PosEna", "Its contact shows that too, for a weak infeed")
    retrip_ms: int = setting(70, "ReTrTmms", "From the start to the retrip", 0, 2000)
    backup_ms: int = setting(150, "FailTmms", "From the start to the back-up trip", 40, 2000)
    pulse_ms: int = setting(200, "TrPlsTmms", "Length of the back-up trip", 20, 5000)


class Pole(Struct):
    current: Alternation
    started_samples: int
    closed_samples: int
    has_failed: bool


class State(Struct):
    """Our own trip is latched, as it may end first. Another relay's must stand."""

    tripped: int
    poles: Annotated[Sequence[Pole], PHASES]
    pulse: Timer


@kernel
def _stays_closed(
    s: FailureSettings, me: Pole, i: ThreePhase, p: int, contact: bool, cycle: int
) -> bool:
    swing = 2 * math.sqrt(2) * s.current_pu
    flows = alternates(me.current, i.x[p], i.valid, swing, cycle)
    return flows or (s.use_contacts and contact)


@kernel
def _step(
    s: FailureSettings, me: State, out: Status, trip: Status, three: Signal, a: Signal, b: Signal,
    c: Signal, i: ThreePhase, breaker: Contacts, rate: Sampling,
) -> None:  # fmt: skip
    me.tripped |= trip.phases
    started = me.tripped | three.on * ALL_PHASES | a.on | b.on << 1 | c.on << 2
    cycle, retrip, fails = rate.per_cycle, 0, False
    for p in range(PHASES if started or out.start else 0):
        pole = me.poles[p]
        if not started >> p & 1:
            pole.started_samples = pole.closed_samples = pole.current.direction = 0
            pole.has_failed = False
            continue
        pole.started_samples, pole.closed_samples = (
            pole.started_samples + 1,
            pole.closed_samples + 1,
        )
        if _stays_closed(s, pole, i, p, breaker.closed >> p & 1 != 0, cycle):
            retrip |= (pole.closed_samples > s.retrip_ms * rate.per_ms) << p
            if pole.closed_samples > s.backup_ms * rate.per_ms:
                fails |= not pole.has_failed
                pole.has_failed = True
                me.tripped &= ~(1 << p)
        elif pole.started_samples > _DETECTING_CYCLES * cycle:
            pole.closed_samples = 0
            me.tripped &= ~(1 << p)
    out.operate = lingers(me.pulse, fails, s.pulse_ms * rate.per_ms)
    out.start, out.send = started != 0, retrip != 0
    out.phases = retrip | (out.phases if out.operate else 0)
    out.blocked = Blocked.NO if i.valid or out.start or out.operate else Blocked.NO_SAMPLES


def _wire(bay: Bay, settings: FailureSettings, out: Status) -> None:
    three, *by_letter = (bay.input(BREAKER_FAILURE, its) for its in STARTS)
    starts = three, *(by_letter["ABC".index(letter)] for letter in bay.letters)
    breaker = bay.samples(f"local{bay.circuit}.I"), bay.shared(contacts)
    bay.run(_step, settings, State(), out, bay.trip, *starts, *breaker, bay.sampling)
    connect(bay, BREAKER_FAILURE)


BREAKER_FAILURE = Function(
    "50BF", "Breaker failure", "", "RBRF", FailureSettings, _wire, Mode.WATCH,
    (START, RETRIP, BACKUP), inputs=STARTS, topologies=EVERYWHERE, scope=Scope.BREAKER,
    derive=lambda site: {"mode": Mode.TRIP if site.plate.is_terminal else Mode.WATCH},
    for_faults=False,
)  # fmt: skip
