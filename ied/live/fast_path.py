"""The live relay's inner loop, compiled: wait, take each frame, and send a trip at once.

A trip's frame is encoded before there is any fault. Python hears of it when it has left.
"""

from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel, releasing_kernel
from compiled.struct import Bytes, Ints, Struct, pointer_to
from goose import data
from ied.core import core_at, take
from ied.live.reflex import Reflex, Reflexes, react
from ied.outputs import TRIPS, Outputs, Publication
from ied.relay import Relay
from logic.arithmetic import ALL_PHASES, PHASES
from logic.breaker import BREAKER
from logic.functions.trip import TRIP
from logic.status import Status
from logic.system import STREAMS
from processbus import ethernet, ring
from processbus.lans import Lans, Sender, send_prepared, with_trailer
from processbus.ring import FRAME_BYTES, receiver_at
from processbus.system_calls import monotonic_ns, utc_ns

LATENCY_BOUNDS_US = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
# Why `serve` returned.
DUE, ATTEND, BEHIND, INTERRUPTED, STALE = range(5)
_MAX_ARMED, _MAX_STAMPS, _STAMP_BYTES = 8, 8, 7
MOST_FRAMES = 4096  # before timers get a turn, however hard frames arrive
_NS_PER_MS, _NS_PER_S = 1_000_000, 1_000_000_000
_PLACEHOLDER_UTC_NS = 0xFEEDFACE * _NS_PER_S + 987_654_321


class Armed(Struct):
    """Sent when the Status at `status` trips `poles`; the time goes in at each of `stamps_at`."""

    status: int
    poles: int
    publication: int
    size: int
    stamps: int
    stamps_at: Annotated[Ints, _MAX_STAMPS]
    sent_utc_ns: int
    frame: Annotated[Bytes, FRAME_BYTES]


class Path(Struct):
    """`latencies` tallies the time from a frame's arrival to the end of its processing."""

    core: int
    receiver: int
    sender: int
    busy_poll: bool
    max_age_ns: int
    latencies: Annotated[Ints, len(LATENCY_BOUNDS_US) + 1]
    latency_sum_ns: int
    longest_latency_ns: int
    has_sent: bool
    armed_count: int
    armed: Annotated[Sequence[Armed], _MAX_ARMED]
    reflex: Reflex


path_at, _sender_at, _status_at = pointer_to(Path), pointer_to(Sender), pointer_to(Status)


@releasing_kernel
def serve(address: int, until_ns: int) -> int:
    """Until Python has to act, or that time has come and no frame is waiting."""
    me = path_at(address)
    receiver, frames = receiver_at(me.receiver), 0
    now_ns = monotonic_ns(receiver.time_at)
    while frames < MOST_FRAMES:
        if not ring.next_frame(receiver):
            if now_ns >= until_ns:
                return DUE
            interrupted = not (me.busy_poll or ring.wait(receiver, until_ns - now_ns))
            now_ns, frames = monotonic_ns(receiver.time_at), 0
            if interrupted and now_ns < until_ns:
                return INTERRUPTED
            continue
        # A stamp from the future is no better: the clock has been set back since.
        if abs(utc_ns(receiver.time_at) - receiver.arrived_utc_ns) > me.max_age_ns:
            return STALE
        frames += 1
        core = core_at(me.core)
        needs_python = take(core, receiver.frame, 0, receiver.size, now_ns)
        react(me.reflex, core, receiver.frame, receiver.size, receiver.arrived_utc_ns)
        done_utc_ns = utc_ns(receiver.time_at)
        if needs_python:
            send_trips(me, done_utc_ns)
        tally(me, max(done_utc_ns - receiver.arrived_utc_ns, 0))
        if needs_python:
            return ATTEND
    return BEHIND


@kernel
def _skip_to_goose(address: int, most: int) -> tuple[int, bool]:
    """How many frames it took, and whether the last of them is GOOSE."""
    receiver = receiver_at(address)
    for taken in range(most):
        if not ring.next_frame(receiver):
            return taken, False
        if ethernet.payload_at(receiver.frame, 0, receiver.size)[0] == ethernet.GOOSE:
            return taken + 1, True
    return most, False


@kernel
def send_trips(me: Path, time_utc_ns: int) -> None:
    """At most one for each control block, since each frame takes its next stNum."""
    sent = -1
    seconds, rest_ns = divmod(time_utc_ns, _NS_PER_S)
    stamp = seconds << 24 | (rest_ns << 24) // _NS_PER_S
    for n in range(me.armed_count):
        armed = me.armed[n]
        if _status_at(armed.status).phases == armed.poles and armed.publication != sent:
            for k in range(armed.stamps):
                for byte in range(_STAMP_BYTES):
                    armed.frame[armed.stamps_at[k] + byte] = (
                        stamp >> 8 * (_STAMP_BYTES - 1 - byte) & 0xFF
                    )
            send_prepared(_sender_at(me.sender), armed.frame, armed.size)
            armed.sent_utc_ns, me.has_sent, sent = time_utc_ns, True, armed.publication


@kernel
def tally(me: Path, latency_ns: int) -> None:
    bucket = 0
    for bound_us in LATENCY_BOUNDS_US:
        bucket += latency_ns > 1000 * bound_us
    me.latencies[bucket] += 1
    me.latency_sum_ns += latency_ns
    me.longest_latency_ns = max(me.longest_latency_ns, latency_ns)


def load_kernels() -> None:
    """Or compile them, so that no frame waits for that."""
    receiver = ring.new_receiver([])
    path = Path(receiver=receiver.address)
    serve(path.address, 0)
    _skip_to_goose(receiver.address, 0)


class FastPath:
    """Only control blocks that hold nothing but trips are prepared; Python sends the rest."""

    def __init__(self, relay: Relay, lans: Lans, busy_poll: bool) -> None:
        self._relay, self._lans = relay, lans
        addresses = {"receiver": lans.receiver.address, "sender": lans.sender.address}
        self.path = Path(core=relay.address, busy_poll=busy_poll, **addresses)
        self.path.max_age_ns = relay.logic.bays[0].settings(STREAMS).max_age_ms * _NS_PER_MS
        load_kernels()
        self._address = self.path.address
        self._armed: list[tuple[Publication, list[Outputs]]] = []
        self._armed_for = -1
        self._reflexes = Reflexes(self.path.reflex, relay)

    def serve(self, until_ns: int) -> int:
        if self._armed_for != self._relay.trip_changes:
            self._arm()
        self._reflexes.follow()
        return self._serve(until_ns)

    def _serve(self, until_ns: int) -> int:
        return serve(self._address, until_ns)

    @property
    def waits_us(self) -> dict[str, int]:
        """From a frame's arrival to the end of its processing."""
        frames = max(int(self.path.latencies.sum()), 1)
        return {
            "mean_wait_us": round(self.path.latency_sum_ns / frames / 1e3),
            "longest_wait_us": round(self.path.longest_latency_ns / 1e3),
        }

    @property
    def frame(self) -> bytes:
        """The last one taken."""
        return self._lans.receiver.frame[: self._lans.receiver.size].tobytes()

    def drop_backlog(self, now_ns: int) -> int:
        """All that waits, and the stale frame itself. Returns how many frames that were.

        GOOSE tells of states that may still hold, so it is taken, as of the time when it arrived.
        """
        relay, receiver = self._relay, self._lans.receiver
        most = sum(receiver.rings[n].slots for n in range(receiver.count))
        dropped, is_goose = 1, ethernet.ethertype_of(self.frame) == ethernet.GOOSE
        while True:
            if is_goose:
                arrived_ns = receiver.arrived_utc_ns - relay.utc_offset_ns
                relay.receive_goose_frame(self.frame, min(arrived_ns, now_ns))
            taken, is_goose = _skip_to_goose(receiver.address, 2 * most - dropped)
            dropped += taken
            if not is_goose:
                return dropped

    def _arm(self) -> None:
        relay = self._relay
        self._armed, self._armed_for = [], relay.trip_changes
        trips = [its for its in relay.outputs if its.function in TRIPS]
        for number, publication in enumerate(relay.publications):
            for trip in trips if publication.sources <= set(trips) else ():
                if trip.function is TRIP and not trip.now.operate:
                    together = [
                        trip,
                        *(o for o in trips if o.function is not TRIP and not o.now.operate),
                    ]
                    selects = relay.logic.bays[trip.circuit - 1].settings(BREAKER).single_pole
                    for poles in (ALL_PHASES, *(1 << p for p in range(PHASES) if selects)):
                        if len(self._armed) < _MAX_ARMED:
                            self._prepare(number, publication, together, poles)
        self.path.armed_count = len(self._armed)

    def _prepare(
        self, number: int, publication: Publication, tripped: list[Outputs], poles: int
    ) -> None:
        values = publication.supposing(tripped, self._relay.mod, _PLACEHOLDER_UTC_NS, poles)
        frame = publication.publisher.preview(values, _PLACEHOLDER_UTC_NS) or b""
        frame = frame and self._lans.fitted(frame)
        placeholder = data.utc_time(_PLACEHOLDER_UTC_NS)[:_STAMP_BYTES]
        places = [at for at in range(len(frame)) if frame.startswith(placeholder, at)]
        if 0 < len(places) <= _MAX_STAMPS and len(frame) < FRAME_BYTES // 2:
            frame = with_trailer(frame, 0, 0) if self._lans.is_prp else frame
            armed = self.path.armed[len(self._armed)]
            armed.status = self._relay.logic.bays[tripped[0].circuit - 1].status(TRIP).address
            armed.poles = poles
            armed.publication, armed.size, armed.stamps, armed.sent_utc_ns = (
                number,
                len(frame),
                len(places),
                0,
            )
            armed.stamps_at[: len(places)], armed.frame[: len(frame)] = places, list(frame)
            self._armed.append((publication, tripped))

    def catch_up(self, now_ns: int) -> None:
        """Let the publishers know what has been sent in their name."""
        if self.path.has_sent:
            self.path.has_sent, self._armed_for = False, -1
            for n, (publication, tripped) in enumerate(self._armed):
                if sent_utc_ns := self.path.armed[n].sent_utc_ns:
                    poles = self.path.armed[n].poles
                    values = publication.supposing(tripped, self._relay.mod, sent_utc_ns, poles)
                    publication.publisher.update(values, now_ns, sent_utc_ns)
