"""The inner loop of a relay that also has a routed channel.

A datagram never wakes it. The sockets are read after each local frame, a batch at a time, so a
flood costs a bounded share of each sample's time and nothing when a trip is due.
"""

from compiled.kernel import releasing_kernel
from compiled.struct import Struct, pointer_to
from ied.core import core_at, take
from ied.live import forwarding
from ied.live.fast_path import (
    ATTEND,
    BEHIND,
    DUE,
    INTERRUPTED,
    MOST_FRAMES,
    STALE,
    FastPath,
    Path,
    path_at,
    send_trips,
    tally,
)
from ied.live.forwarding import Forwarder
from ied.live.reflex import react
from ied.outputs import Outputs, Publication
from ied.relay import Relay
from processbus import ethernet, ring
from processbus.lans import Lans
from processbus.ring import receiver_at
from processbus.routed import inlets
from processbus.routed.inlets import Inlets, inlets_at
from processbus.routed.link import RoutedLink
from processbus.system_calls import monotonic_ns, utc_ns

# The longest waits for a local frame: while they come, and once they have stopped. A timer that
# is nearer than the kernel's next tick makes every wait dearer.
_FLOWING_NS, _IDLE_NS = 5_000_000, 1_000_000
_MOST_BATCHES = 64


class Routed(Struct):
    path: int
    inlets: int
    is_idle: bool
    was_datagram: bool
    forwarder: Forwarder


_routed_at = pointer_to(Routed)


@releasing_kernel
def serve(address: int, until_ns: int) -> int:
    """As `fast_path.serve`, with frames and datagrams in the order of their arrival."""
    me = _routed_at(address)
    path, far = path_at(me.path), inlets_at(me.inlets)
    receiver, frames = receiver_at(path.receiver), 0
    now_ns = monotonic_ns(receiver.time_at)
    inlets.refill(far, False)
    while frames < MOST_FRAMES:
        me.was_datagram = inlets.next_frame(far, ring.next_arrival_ns(receiver, inlets.EVER))
        if me.was_datagram:
            data, size, arrived_ns = far.gate.frame, far.gate.size, far.gate.arrived_ns
        elif ring.next_frame(receiver):
            data, size, arrived_ns = receiver.frame, receiver.size, receiver.arrived_utc_ns
            me.is_idle = False
        elif now_ns >= until_ns:
            return DUE
        else:
            wait_ns = min(until_ns - now_ns, _IDLE_NS if me.is_idle else _FLOWING_NS)
            has_frame = not path.busy_poll and ring.wait(receiver, wait_ns)
            began_ns, now_ns, frames = now_ns, monotonic_ns(receiver.time_at), 0
            if not has_frame:
                if not path.busy_poll and now_ns < began_ns + wait_ns:
                    return INTERRUPTED
                me.is_idle |= wait_ns == _FLOWING_NS
                inlets.refill(far, True)
            continue
        frames += 1
        if abs(utc_ns(receiver.time_at) - arrived_ns) > path.max_age_ns:
            if not me.was_datagram:
                return STALE
            # A queue that a flood has filled must not pass for a stall, which blocks everything.
            if far.gate.element.ethertype != ethernet.GOOSE:
                continue
        core = core_at(path.core)
        needs_python = take(core, data, 0, size, now_ns)
        react(path.reflex, core, data, size, arrived_ns)
        done_utc_ns = utc_ns(receiver.time_at)
        if needs_python:
            send_trips(path, done_utc_ns)
        forwarding.forward(me.forwarder, core.subscriber, data, core.is_off)
        tally(path, max(done_utc_ns - arrived_ns, 0))
        if needs_python:
            return ATTEND
        if not me.was_datagram:
            inlets.refill(far, False)
    return BEHIND


def load_kernels() -> None:
    """Or compile them, so that no frame waits for that."""
    receiver, none = ring.new_receiver([]), Inlets()
    path = Path(receiver=receiver.address)
    routed = Routed(path=path.address, inlets=none.address)
    serve(routed.address, 0)
    RoutedLink.load_kernels()


class RoutedPath(FastPath):
    def __init__(self, relay: Relay, lans: Lans, busy_poll: bool, link: RoutedLink) -> None:
        super().__init__(relay, lans, busy_poll)
        self._link, self._routed = link, Routed(path=self.path.address, inlets=link.inlets.address)
        self._routed_address = self._routed.address
        forwarding.prepare(self._routed.forwarder, relay.config.channel.forwards, link)

    def _serve(self, until_ns: int) -> int:
        return serve(self._routed_address, until_ns)

    @property
    def frame(self) -> bytes:
        if not self._routed.was_datagram:
            return super().frame
        gate = self._link.inlets.gate
        return gate.frame[: gate.size].tobytes()

    def drop_backlog(self, now_ns: int) -> int:
        dropped, offset_ns = super().drop_backlog(now_ns), self._relay.utc_offset_ns
        for _ in range(_MOST_BATCHES):
            for arrived_ns, frame in (batch := self._link.receive()):
                if ethernet.ethertype_of(frame) == ethernet.GOOSE:
                    self._relay.receive_goose_frame(frame, min(arrived_ns - offset_ns, now_ns))
            dropped += batch.count
            if batch.count < len(batch.starts):
                break
        return dropped

    def _prepare(
        self, number: int, publication: Publication, tripped: list[Outputs], poles: int
    ) -> None:
        if not publication.publisher.control.address.is_routed:
            super()._prepare(number, publication, tripped, poles)
