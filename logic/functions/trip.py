"""Trip conditioning: seal-in, minimum pulse and reset, for one breaker."""

from collections.abc import Mapping

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES
from logic.bay import Bay, Stage
from logic.function import Function, Mode, Output
from logic.nameplate import End, Nameplate
from logic.poles import Poles, poles
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Status


class TripSettings(Settings):
    breaker: str = setting("CB", "CBNam", "The breaker's name in reports")
    pulse_ms: int = setting(100, "TrPlsTmms", "Shortest trip pulse", 10, 5000)
    seal_in_ms: int = setting(
        300, "SealTmms", "Longest hold while current flows and no function operates", 0, 10_000
    )


class State(Struct):
    since_trip: int
    since_operate: int


@kernel
def _collect(me: State, out: Status, function: Status) -> None:
    """Trips on the very sample of the decision, in whichever stage that is."""
    if function.operate:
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
    tripping = [function for function in bay.book if bay.mode(function) == Mode.TRIP]
    statuses = [bay.status(function) for function in tripping]
    bay.run(_release, settings, me, out, bay.shared(poles), bay.sampling)
    for function, status in zip(tripping, statuses, strict=True):
        bay.run(_collect, me, out, status, stage=bay.stages.get(function, Stage.LOCAL))


def _derive(plate: Nameplate, end: End) -> Mapping[str, Value]:
    return {"breaker": f"{end.name}_CB"}


TRIP = Function(
    "trip",
    "Trip conditioning",
    "",
    "PTRC",
    TripSettings,
    _wire,
    outputs=(Output("Tr", "ACT", "operate"),),
    derive=_derive,
    is_essential=True,
)
