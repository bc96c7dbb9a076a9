"""Trip conditioning: seal-in, minimum pulse and reset, for one zone."""

from collections.abc import Mapping

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES
from logic.bay import Bay, Stage
from logic.function import EVERYWHERE, OPERATE, Function, Mode, Output, Scope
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
    trips: bool


@kernel
def _collect(me: State, out: Status, function: Status, link: Link) -> None:
    """Trips on the very sample of the decision, in whichever stage that is."""
    if function.operate and link.trips:
        if not out.operate:
            me.since_trip = 0
        out.operate, out.phases = True, ALL_PHASES
        me.since_operate = 0


@kernel
def _release(s: TripSettings, me: State, out: Status, pole: Poles, sampling: Sampling) -> None:
    """The seal-in is bounded, so that with no breaker to open the relay still resets."""
    out.blocked = Blocked.NO
    if not out.operate:
        return
    me.since_trip += 1
    me.since_operate += 1
    # The paired stage may be one channel delay behind, so an operate counts for a cycle.
    operating = me.since_operate <= sampling.per_cycle
    flowing = pole.without_current != ALL_PHASES
    sealed = flowing and me.since_operate < s.seal_in_ms * sampling.per_ms
    if me.since_trip >= s.pulse_ms * sampling.per_ms and not (operating or sealed):
        out.operate, out.phases = False, 0


def _wire(bay: Bay, settings: TripSettings, out: Status) -> None:
    me = State()
    operating = [f for f in bay.statuses if OPERATE in f.outputs and f.mode is not None]
    # A bus differential operates for as long as fault current flows, so it is its own seal-in.
    is_bus = bay.logic.topology == Topology.BUS
    pole = Poles(without_current=ALL_PHASES) if is_bus else bay.shared(poles)
    bay.run(_release, settings, me, out, pole, bay.sampling)
    for function in operating:
        link = Link(trips=bay.mode(function) == Mode.TRIP)
        bay.run(
            _collect,
            me,
            out,
            bay.status(function),
            link,
            stage=bay.stages.get(function, Stage.LOCAL),
        )


def _derive(site: Site) -> Mapping[str, Value]:
    return {"breaker": "BUS" if site.plate.topology == Topology.BUS else f"{site.name}_CB"}


def breakers(bay: Bay) -> list[str]:
    """The names of those that a bay trips."""
    if bay.logic.topology == Topology.BUS:
        return [str(sheet[FEEDER]["breaker"]) for sheet in bay.logic.sheets]
    return [bay.settings(TRIP).breaker]


@kernel
def _either(out: Status, first: Status, second: Status) -> None:
    out.blocked = Blocked.NO
    out.operate, out.phases = first.operate or second.operate, first.phases | second.phases


def _wire_any(bay: Bay, settings: Settings, out: Status) -> None:
    trips = bay.status(TRIP), bay.neighbour.status(TRIP)
    for stage in Stage:
        bay.run(_either, out, *trips, stage=stage)


_TR = (Output("Tr", "ACT", "operate"),)

TRIP = Function(
    "trip", "Trip conditioning", "", "PTRC", TripSettings, _wire,
    outputs=_TR, derive=_derive, topologies=EVERYWHERE, is_essential=True,
)  # fmt: skip
ANY_TRIP = Function(
    "any-trip", "Trip of either circuit", "ANY", "PTRC", NoSettings, _wire_any,
    outputs=_TR, topologies=DOUBLE_CIRCUIT, scope=Scope.RELAY,
)  # fmt: skip
