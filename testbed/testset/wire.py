"""Shots on a network interface, against whichever devices answer there."""

import gc
import logging
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from compiled.struct import Bools
from goose import codec
from processbus import ethernet
from processbus.ber import FrameError
from processbus.link import Frames, LinkError
from processbus.packet_socket import PacketSocket
from sv_subscriber.codec import samples_in
from testbed.equipment.injection import NS_PER_S
from testbed.testset.monitor import NS_PER_MS, Monitor
from testbed.testset.player import TENTH_NS, Played, Player
from testbed.testset.rig import Conduct, Rig
from testbed.testset.sender import Sender
from testbed.testset.signals import Block, Signal
from testbed.testset.sources import Source
from testbed.testset.stand import Stand

log = logging.getLogger("vied")

# How far ahead frames are made. A breaker cannot follow a trip sooner than that.
_LEAD_NS, _LOOP_LEAD_NS = 300 * NS_PER_MS, 40 * NS_PER_MS
_POLL_S, _NICENESS = 0.01, -10
_LISTEN_NS = 300 * NS_PER_MS
_LEAST_REST_NS, _RESET_NS = 3 * TENTH_NS, 10 * NS_PER_S
# A frame is stamped no sooner than it was due, but for the error in comparing two clocks.
_CLOCK_ERROR_NS = 200_000
_DEAD_LINK_FRAMES = 2000
_TAGGED_HEADER_BYTES = ethernet.ETHERTYPE_AT + ethernet.VLAN_TAG_BYTES


@contextmanager
def _preferred() -> Iterator[None]:
    """If it may, this thread goes ahead of the host's other work, as it must keep its lead."""
    thread = threading.get_native_id()
    usual = os.getpriority(os.PRIO_PROCESS, thread)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, thread, min(usual, _NICENESS))
    try:
        yield
    finally:
        os.setpriority(os.PRIO_PROCESS, thread, usual)


class WireRig(Rig):
    """Between shots the streams carry zeros, and the breakers are closed.

    With `hears_all`, it also finds a block that is published at a wrong address.
    """

    block_ns, loop_ns = 50 * NS_PER_MS, 10 * NS_PER_MS

    def __init__(
        self,
        stand: Stand,
        interface: str,
        blocks: Iterable[Block],
        simulated: bool,
        hears_all: bool,
    ) -> None:
        equipment, self.monitor = stand.equipment, Monitor(blocks)
        self._streams = {(u.format.address.mac, u.format.sv_id): u.name for u in equipment.units}
        self._breakers = {its.control.gocb_ref: its.name for its in equipment.breakers}
        self._simulated = simulated
        self._intruders: set[str] = set()
        self._checked: set[bytes] = set()
        destinations = {mac for mac, _ in self._streams}
        destinations |= {block.control.address.mac for block in self.monitor.history}
        destinations |= {breaker.control.address.mac for breaker in equipment.breakers}
        self._delays_ns: list[tuple[int, int]] = []
        self._zero_frame: tuple[int, bytes] | None = None
        self._zero_delay_ns: int | None = None
        self._drops = self._unsent = 0
        self._is_sending = False
        with ExitStack() as stack:
            # A socket does not hear itself, so a second one has the time stamps of what is sent.
            self._tap = stack.enter_context(
                PacketSocket(interface, None if hears_all else destinations)
            )
            self._out = stack.enter_context(PacketSocket(interface, ()))
            self._sender = Sender(self._out.fileno())
            stack.callback(self._sender.close)
            self._tap.receive()
            # A full collection would otherwise walk all of Numba, in the middle of a shot.
            gc.freeze()
            stack.callback(gc.unfreeze)
            stack.enter_context(_preferred())
            # On a whole second, so that smpCnt 0 falls where a synchronised unit's would.
            self.utc_ns = -(-(time.time_ns() + _LISTEN_NS + _LEAD_NS) // NS_PER_S) * NS_PER_S
            self._sender.start_ns = self.utc_ns - time.time_ns() + time.monotonic_ns()
            self.player = Player(equipment, self._out.mac, self.utc_ns, simulated)
            self._wait_until(-_LEAD_NS // 2)
            self._is_sending = True
            self.close = stack.pop_all().close

    def prepare(self, signals: Sequence[Signal], trips: Sequence[Signal]) -> bool:
        monitor, began_ns = self.monitor, self.player.now_ns
        blocks = [block for signal in signals for block in signal.blocks]

        def is_awaited(block: Block) -> bool:
            last = monitor.last(block)
            silent_ns = self.now_ns - (last.time_ns if last else 0)
            patience_ns = 2 * block.max_time_ms * NS_PER_MS + NS_PER_S
            return not monitor.is_alive(block, self.now_ns) and silent_ns < patience_ns

        def is_busy() -> bool:
            is_on = any(monitor.is_on(signal) for signal in (*signals, *trips))
            return is_on and self.now_ns < began_ns + _RESET_NS

        self._rest(lambda: any(map(is_awaited, blocks)))
        if not any(monitor.is_alive(block, self.now_ns) for block in blocks):
            return False
        self._rest(lambda: self.player.now_ns < began_ns + _LEAST_REST_NS or is_busy())
        monitor.forget()
        self._delays_ns, self._zero_frame, self._zero_delay_ns = [], None, None
        self._drops, self._unsent = 0, self._sender.unsent
        return True

    def send(self, block: Played, zero_ns: int, in_loop: bool) -> None:
        if self._zero_frame is None and (later := block.samples.split(zero_ns)[1]).count:
            self._zero_frame = int(later.times_ns[0]), later.frame(0)[_TAGGED_HEADER_BYTES:]
        self._put(block, _LOOP_LEAD_NS if in_loop else _LEAD_NS)

    def finish(self, until_ns: int, silent: Sequence[Signal]) -> Conduct:
        def is_open(block: Block) -> bool:
            last = self.monitor.last(block)
            return last is not None and last.time_ns < until_ns and self.now_ns < last.expires_ns

        blocks = [block for signal in silent for block in signal.blocks]
        self._rest(
            lambda: (
                min(self.now_ns, self._sender.unsent_from_ns) <= until_ns
                or any(map(is_open, blocks))
            )
        )
        problem = None
        if unsent := self._sender.unsent - self._unsent:
            problem = f"{unsent} frames could not be sent on {self._out.interface}"
        elif self._drops:
            problem = f"this host dropped {self._drops} frames before the test set read them"
        elif self._zero_frame and self._zero_delay_ns is None:
            problem = "the frame at time zero has no time stamp; was the host's clock set?"
        return Conduct(self._delays_ns, self._zero_delay_ns or 0, problem)

    def _rest(self, goes_on: Callable[[], bool]) -> None:
        """Ends on a whole tenth of a second."""
        self.player.begin(Source())
        while self.player.now_ns % TENTH_NS or goes_on():
            until_ns = (self.player.now_ns // self.block_ns + 1) * self.block_ns
            self._put(self.player.advance(until_ns), _LEAD_NS)

    def _put(self, block: Played, lead_ns: int) -> None:
        self._sender.put(block.frames)
        self._wait_until(block.until_ns - lead_ns)
        if self._sender.unsent > self._unsent + _DEAD_LINK_FRAMES:
            raise LinkError(
                f"cannot send on {self._out.interface}; "
                f"check it with: ip link show {self._out.interface}"
            )

    def _wait_until(self, time_ns: int) -> None:
        while True:
            self.now_ns = time.monotonic_ns() - self._sender.start_ns
            while (batch := self._tap.receive()).count:
                self._hear(batch)
            self._drops += self._tap.take_drops()
            self._delays_ns += self._sender.take_delays()
            if self.now_ns >= time_ns and not self._sender.is_full:
                return
            time.sleep(min(max(time_ns - self.now_ns, NS_PER_MS) / NS_PER_S, _POLL_S))

    def _hear(self, batch: Frames) -> None:
        starts, times_ns = batch.starts[: batch.count], batch.times_ns[: batch.count] - self.utc_ns
        heads = batch.data[starts[:, None] + np.arange(_TAGGED_HEADER_BYTES + 2)]
        types = heads[:, ethernet.ETHERTYPE_AT :].copy().view(">u2")
        is_samples = np.where(types[:, 0] == ethernet.VLAN, types[:, 2], types[:, 0]) == (
            ethernet.SAMPLED_VALUES
        )
        sources = heads[:, ethernet.MAC_BYTES : ethernet.ETHERTYPE_AT]
        # Until we send, a frame from this interface's address is another program's.
        is_own = (sources == np.frombuffer(self._out.mac, np.uint8)).all(axis=1) & self._is_sending
        for n in np.flatnonzero(~(is_samples & is_own)).tolist():
            with suppress(FrameError):
                self._hear_other(batch.frame(n), int(times_ns[n]), bool(is_own[n]))
        if self._zero_frame and self._zero_delay_ns is None:
            self._stamp(batch, is_own & (times_ns >= self._zero_frame[0] - _CLOCK_ERROR_NS))

    def _hear_other(self, frame: bytes, time_ns: int, is_own: bool) -> None:
        name = None
        if ethernet.ethertype_of(frame) == ethernet.GOOSE:
            message = codec.decode(frame)
            self.monitor.hear(message, time_ns)
            name = None if is_own else self._breakers.get(message.control.gocb_ref)
        elif (head := frame[: _TAGGED_HEADER_BYTES + 4]) not in self._checked:
            self._checked.add(head)
            address, _, samples = samples_in(frame)
            name = next((self._streams.get((address.mac, its.sv_id)) for its in samples), None)
        if name and name not in self._intruders:
            self._intruders.add(name)
            source = frame[ethernet.MAC_BYTES : ethernet.ETHERTYPE_AT].hex(":")
            remedy = "disconnect it, or write simulated = true in the plan and set LPHD.Sim"
            if self._simulated:
                remedy = "the device follows the test set only if its LPHD.Sim is set"
            log.warning(f"a real publisher of {name} is heard, from {source}; {remedy}")

    def _stamp(self, batch: Frames, candidates: Bools) -> None:
        assert self._zero_frame
        due_ns, tail = self._zero_frame
        for n in np.flatnonzero(candidates).tolist():
            if batch.frame(n).endswith(tail):
                self._zero_delay_ns = int(batch.times_ns[n]) - self.utc_ns - due_ns
                return
