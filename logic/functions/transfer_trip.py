"""85-dtt: a direct transfer trip, obeyed with no local check. See docs/breaker-failure.md."""

from collections.abc import Mapping

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES
from logic.bay import Bay
from logic.breaker import Contacts, contacts
from logic.function import OPERATE, START, Function, Input, Mode, Output
from logic.functions.breaker_failure import BREAKER_FAILURE
from logic.functions.trip import Link, connect
from logic.functions.voltage import OVERVOLTAGE_1, OVERVOLTAGE_2
from logic.nameplate import End, Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Signal, Status, conclude
from logic.timers import Timer, lasted, lingers

TRANSFER = Output("TxTr", "ACT", "send", is_command=True)
SEND = Input("Send", "another relay's wish to trip the far end")


class TransferSettings(Settings):
    on_opening: bool = setting(
        False, "OpnEna", "Also send when this end opens, which leaves the far end an island"
    )
    pulse_ms: int = setting(200, "DurTmms", "How long it is sent after its cause", 20, 5000)
    confirm_ms: int = setting(2, "OpDlTmms", "How long a received one must stand", 0, 1000)


class State(Struct):
    is_keyed: bool
    was_closed: bool
    was_quiet: bool  # the channel has been valid and off since it was last invalid
    pulse: Timer
    confirmation: Timer


@kernel
def _key(me: State, cause: Status, link: Link) -> None:
    me.is_keyed |= cause.operate and link.trips


@kernel
def _step(
    s: TransferSettings, me: State, out: Status, far: Signal, wish: Signal, breaker: Contacts,
    other: Contacts, rate: Sampling,
) -> None:  # fmt: skip
    """`other` is a double circuit's other breaker. `start` is a trip received."""
    is_open = breaker.open & other.open == ALL_PHASES
    islands = s.on_opening and is_open and me.was_closed
    me.was_closed = not is_open and (me.was_closed or breaker.closed | other.closed != 0)
    out.send = lingers(me.pulse, me.is_keyed or wish.on or islands, s.pulse_ms * rate.per_ms)
    me.is_keyed = False

    # A channel that comes up with the trip already on may be playing an old frame.
    me.was_quiet = far.valid and (me.was_quiet or not far.on)
    out.start = lasted(me.confirmation, far.on and me.was_quiet, s.confirm_ms * rate.per_ms)
    out.blocked = Blocked.NO if far.valid else Blocked.NO_CHANNEL
    conclude(out, out.start and breaker.open != ALL_PHASES, ALL_PHASES)


def _wire(bay: Bay, settings: TransferSettings, out: Status) -> None:
    me = State()
    for cause in (BREAKER_FAILURE, OVERVOLTAGE_1, OVERVOLTAGE_2):
        if cause in bay.statuses:
            bay.run(_key, me, bay.status(cause), Link(trips=bay.mode(cause) == Mode.TRIP))
    signals = bay.far(TRANSFER_TRIP, TRANSFER), bay.input(TRANSFER_TRIP, SEND)
    breakers = bay.shared(contacts), bay.neighbour.shared(contacts)
    bay.run(_step, settings, me, out, *signals, *breakers, bay.sampling)
    # Whether it forbids reclosing is for the recloser to judge, by the far end's word.
    connect(bay, TRANSFER_TRIP, is_final=False)


def _derive(site: Site) -> Mapping[str, Value]:
    mode = Mode.TRIP if site.plate.is_terminal else Mode.OFF
    return {"mode": mode, "on_opening": site.end == End.N}


TRANSFER_TRIP = Function(
    "85-dtt", "Direct transfer trip", "DTT", "PSCH", TransferSettings, _wire, Mode.OFF,
    (START, OPERATE), (TRANSFER,), _derive, inputs=(SEND,), for_faults=False,
)  # fmt: skip
