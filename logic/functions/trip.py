"""Trip conditioning: seal-in, minimum pulse and reset, for one zone."""

from collections.abc import Mapping

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES
from logic.bay import Bay, Stage
from logic.breaker import BREAKER
from logic.coordination import Coordination, coordination
from logic.function import EVERYWHERE, OPERATE, AnyFunction, Function, Mode, Output, Scope
from logic.functions import single_pole
from logic.functions.single_pole import Request
from logic.measurement.poles import Poles, poles
from logic.nameplate import DOUBLE_CIRCUIT, Site, Topology
from logic.samples import Sampling
from logic.settings import NoSettings, Settings, Value, setting
from logic.status import Blocked, Status
from logic.system import FEEDER


class TripSettings(Settings):
    breaker: str = setting("CB", "CBNam", "The breaker's name in reports")
    pulse_ms: int = setting(100, "TrPlsTmms", "Shortest trip pulse", 10, 5000)
    seal_in_ms: int = setting(
        300, "SealTmms", "Longest hold while current flows and no function operates", 0, 10_000
    )


class State(Struct):
    since_trip: int
    since_operate: int


class Link(Struct):
    """A function that `asks` leaves the choice of poles to single-pole tripping."""

    trips: bool
    is_final: bool  # no reclosing follows
    asks: bool
    for_faults: bool


@kernel
def _trip(me: State, out: Status, poles: int) -> None:
    if poles & ~out.phases:
        me.since_trip = 0
    out.operate, out.phases, me.since_operate = True, out.phases | poles, 0


@kernel
def _collect(
    me: State, out: Status, function: Status, link: Link, request: Request, others: Coordination
) -> None:
    """Trips on the very sample of the decision, in whichever stage that is."""
    if function.operate and link.trips:
        if link.asks:
            request.asked = True
        elif not (link.for_faults and request.is_misled):
            _trip(me, out, ALL_PHASES)
            others.is_final |= link.is_final


@kernel
def _grant(me: State, out: Status, request: Request) -> None:
    if request.poles:
        _trip(me, out, request.poles)


@kernel
def _release(
    s: TripSettings, me: State, out: Status, pole: Poles, others: Coordination, sampling: Sampling
) -> None:
    """The seal-in is bounded, so that with no breaker to open the relay still resets."""
    out.blocked = Blocked.NO
    if not out.operate:
        return
    me.since_trip += 1
    me.since_operate += 1
    # The paired stage may be one channel delay behind, so an operate counts for a cycle.
    operating = me.since_operate <= sampling.per_cycle
    flowing = out.phases & ~pole.without_current != 0
    sealed = flowing and me.since_operate < s.seal_in_ms * sampling.per_ms
    if me.since_trip >= s.pulse_ms * sampling.per_ms and not (operating or sealed):
        out.operate, out.phases, others.is_final = False, 0, False


def _states(bay: Bay) -> tuple[State, Request]:
    return State(), Request()


def connect(bay: Bay, function: AnyFunction, is_final: bool = True, asks: bool = False) -> None:
    """Let a function trip. The trip does so for those before it; later ones call this."""
    (me, request), others = bay.zone.shared(_states), bay.zone.shared(coordination)
    link = Link(trips=bay.mode(function) == Mode.TRIP, is_final=is_final, asks=asks)
    link.for_faults = function.for_faults and not function.is_users
    stage = bay.stages.get(function, Stage.LOCAL)
    structs = me, bay.trip, bay.status(function), link, request, others
    if link.trips or not bay.logic.is_final:
        bay.run(_collect, *structs, stage=stage)
    if function in bay.answering:
        bay.answer(function, _collect, *structs)


def _is_instantaneous(bay: Bay, function: AnyFunction) -> bool:
    """Whether it operates only for a fault on the line itself, and at once."""
    values = bay.sheet.get(function, {})
    is_backup = values.get("delay_ms") or values.get("reverse")
    return function.ln_class in ("PDIF", "PDIS", "PSCH") and not is_backup


def _wire(bay: Bay, settings: TripSettings, out: Status) -> None:
    for its in (its for its in bay.logic.bays if its.zone is bay):
        its.trip = out
    (me, request), selects = bay.shared(_states), bay.settings(BREAKER).single_pole
    operating = [f for f in bay.statuses if OPERATE in f.outputs and f.mode is not None]
    # A bus differential operates for as long as fault current flows, so it is its own seal-in.
    is_bus = bay.logic.topology == Topology.BUS
    pole = Poles(without_current=ALL_PHASES) if is_bus else bay.shared(poles)
    bay.run(_release, settings, me, out, pole, bay.shared(coordination), bay.sampling)
    for function in operating:
        at_once = _is_instantaneous(bay, function)
        connect(bay, function, is_final=not at_once, asks=at_once and selects)
    for stage in Stage if selects else ():
        single_pole.answer(bay, request, stage)
        bay.run(_grant, me, out, request, stage=stage)


def _derive(site: Site) -> Mapping[str, Value]:
    return {"breaker": "BUS" if site.plate.topology == Topology.BUS else site.breaker}


def breakers(bay: Bay) -> list[str]:
    """The names of those that a bay trips."""
    if bay.logic.topology == Topology.BUS:
        return [str(sheet[FEEDER]["breaker"]) for sheet in bay.logic.sheets]
    return [bay.settings(TRIP).breaker]


def own_breaker(bay: Bay) -> str:
    return breakers(bay)[bay.circuit - 1 if bay.logic.topology == Topology.BUS else 0]


@kernel
def _either(out: Status, first: Status, second: Status) -> None:
    out.blocked = Blocked.NO
    out.operate, out.phases = first.operate or second.operate, first.phases | second.phases


def _wire_any(bay: Bay, settings: Settings, out: Status) -> None:
    trips = bay.status(TRIP), bay.neighbour.status(TRIP)
    for stage in Stage:
        bay.run(_either, out, *trips, stage=stage)
    bay.answer(ANY_TRIP, _either, out, *trips)


_TR = (Output("Tr", "ACT", "operate", is_command=True),)

TRIP = Function(
    "trip", "Trip conditioning", "", "PTRC", TripSettings, _wire,
    outputs=_TR, derive=_derive, topologies=EVERYWHERE, is_essential=True,
)  # fmt: skip
ANY_TRIP = Function(
    "any-trip", "Trip of either circuit", "ANY", "PTRC", NoSettings, _wire_any,
    outputs=_TR, topologies=DOUBLE_CIRCUIT, scope=Scope.RELAY,
)  # fmt: skip
