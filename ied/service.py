"""The live relay: an asyncio loop around a packet socket and a Relay."""

import asyncio
import gc
import time
from collections.abc import Callable
from typing import Any

from ied.config import RelayConfig
from ied.events import Event
from ied.relay import Relay
from logic.settings import word
from processbus.link import BATCH_FRAMES, LinkError
from processbus.packet_socket import PacketSocket

_NS_PER_S = 1_000_000_000

# At most this many batches are taken before timers get a turn, however hard frames arrive.
_DRAIN_BATCHES = 256


class Service:
    """Events are stamped in UTC. `report` must not block."""

    def __init__(
        self, config: RelayConfig, interface: str, report: Callable[[Event], None]
    ) -> None:
        self._config, self._interface, self._report = config, interface, report
        # A wrong interface is reported before the wait for the kernels, not after it.
        with PacketSocket(interface, ()) as probe:
            self._relay = Relay(config, self._send, self._forward, probe.mac)
        self._relay.warm_up()
        self._link_problem: str | None = None
        self._socket_drops = 0
        self._timer: asyncio.TimerHandle | None = None
        self._timer_ns = 0
        self._failure: BaseException | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. An error in a callback ends the service: it must not limp on."""
        self._loop, self._stop = asyncio.get_running_loop(), stop
        with PacketSocket(self._interface, self._config.destinations) as self._link:
            self._set_clock()
            self._say("ready", self._summary())
            self._relay.start(time.monotonic_ns())
            # A full collection would otherwise walk all of Numba between two samples.
            gc.freeze()
            self._loop.add_reader(self._link.fileno(), self._on_frames)
            self._on_timer()
            try:
                await stop.wait()
            finally:
                self._loop.remove_reader(self._link.fileno())
                if self._timer:
                    self._timer.cancel()
            if self._failure:
                raise self._failure
            self._drain()
            self._count_drops()
            self._say("stopped", self._relay.counters | {"socket_drops": self._socket_drops})

    def _on_frames(self) -> None:
        try:
            self._relay.receive(self._link.receive(), time.monotonic_ns())
            if self._relay.due_ns < self._timer_ns:
                self._schedule()
        except Exception as error:
            self._fail(error)

    def _on_timer(self) -> None:
        try:
            # After a pause, what is queued is not yet silence.
            now_ns = time.monotonic_ns()
            self._drain()
            self._set_clock()
            self._relay.tick(now_ns)
            self._count_drops()
            self._schedule()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        self._stop.set()

    def _drain(self) -> None:
        for _ in range(_DRAIN_BATCHES):
            frames = self._link.receive()
            self._relay.receive(frames, time.monotonic_ns())
            if frames.count < BATCH_FRAMES:
                return

    def _schedule(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_ns = self._relay.due_ns
        # The loop's timers count milliseconds, and would spin on anything shorter.
        delay_s = max((self._timer_ns - time.monotonic_ns()) / _NS_PER_S, 0.001)
        self._timer = self._loop.call_later(delay_s, self._on_timer)

    def _set_clock(self) -> None:
        self._relay.utc_offset_ns = time.time_ns() - time.monotonic_ns()

    def _count_drops(self) -> None:
        if drops := self._link.take_drops():
            self._socket_drops += drops
            self._say("socket_drops", {"frames": drops})

    def _send(self, frame: bytes) -> None:
        problem = None
        try:
            self._link.send(frame)
        except LinkError as error:
            problem = str(error)
        if problem != self._link_problem:
            self._link_problem = problem
            self._say("link", {"interface": self._interface, "ok": not problem, "reason": problem})

    def _forward(self, event: Event) -> None:
        self._report(event._replace(time_ns=event.time_ns + self._relay.utc_offset_ns))

    def _say(self, kind: str, details: dict[str, Any]) -> None:
        self._report(Event(kind, self._config.name, time.time_ns(), None, details))

    def _summary(self) -> dict[str, Any]:
        def entry(service: str, name: str, address: object) -> dict[str, str]:
            return {"service": service, "name": name, "address": str(address)}

        config = self._config
        streams = [entry("SV", its.format.sv_id, its.format.address) for its in config.streams]
        inward, outward = (
            [entry("GOOSE", its.control.gocb_ref, its.control.address) for its in controls]
            for controls in (config.subscriptions, config.publications)
        )
        modes = {o.function.name: word(o.mode) for o in self._relay.outputs if o.function.mode}
        return {
            "interface": self._interface,
            "subscribes": streams + inward,
            "publishes": outward,
            "functions": modes,
        }
