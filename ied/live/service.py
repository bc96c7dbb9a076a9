"""The live relay: an asyncio loop that gives most of its time to the compiled path."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any

from ied.adjustments import Adjustments
from ied.config import RelayConfig
from ied.events import Event
from ied.live import fast_path, routed_path
from ied.live.channel import ChannelSupervision
from ied.live.fast_path import FastPath
from ied.live.host_clock import clock_quality
from ied.live.key_file import KeyFile
from ied.live.links import LinkSupervision
from ied.live.state_export import STATE_INTERVAL_NS, StateExporter
from ied.live.station_process import StationProcess
from ied.live.tuning import Tuning
from ied.relay import Relay
from logic import protection
from logic.settings import word
from logic.system import STREAMS
from processbus.ethernet import ROUTED_PREFIX
from processbus.lans import SUPERVISION_INTERVAL_NS, Lans
from processbus.routed.keys import Keys
from processbus.routed.link import RoutedLink
from sv_subscriber.codec import CHANNEL_BYTES, StreamFormat

_BACKLOG_S, _LEAST_BACKLOG, _MOST_BACKLOG = 1.2, 4096, 65_536
_FRAME_FIELDS_BYTES, _ASDU_FIELDS_BYTES = 48, 48  # with the usual optional ones
_LONGEST_TURN_NS = 50_000_000
_LAST_REPEATS, _LAST_INTERVAL_S = 3, 0.004
_COUNTING_NS = 1_000_000_000


def _open_lans(config: RelayConfig, interfaces: Sequence[str]) -> Lans:
    streams = [its.format for its in config.streams]
    per_s = sum(its.rate_hz // its.asdus_per_frame for its in streams)
    backlog = min(max(round(_BACKLOG_S * per_s), _LEAST_BACKLOG), _MOST_BACKLOG)
    longest = max(map(_longest_frame_bytes, streams), default=0)
    return Lans(interfaces, config.destinations, backlog, longest)


def _longest_frame_bytes(stream: StreamFormat) -> int:
    asdu = _ASDU_FIELDS_BYTES + len(stream.sv_id.encode()) + stream.channels * CHANNEL_BYTES
    return _FRAME_FIELDS_BYTES + stream.asdus_per_frame * asdu


class Service:
    """Events are stamped in UTC. `report` must not block."""

    def __init__(
        self,
        config: RelayConfig,
        interfaces: Sequence[str],
        report: Callable[[Event], None],
        adjustments: Adjustments,
        station: StationProcess | None,
        tuning: Tuning,
        keys: KeyFile | None = None,
    ) -> None:
        self._keys = keys
        self._channel: ChannelSupervision | None = None
        self._config, self._interfaces, self._report = config, list(interfaces), report
        self._adjustments, self._station, self._tuning = adjustments, station, tuning
        # A wrong interface is reported before the wait for the kernels, not after it.
        with closing(Lans(interfaces, ())) as probe:
            self._relay = Relay(
                adjustments.applied_to(config), self._send, self._forward, probe.mac
            )
            self._relay.warm_up()
            FastPath(self._relay, probe, False).serve(0)
        if config.channel.routes:
            RoutedLink(
                config.channel.outward, config.channel.inward, Keys(), config.channel.own
            ).close()
            routed_path.load_kernels()
        self._exporter = StateExporter(self._relay, station.shared) if station else None
        self._stale_frames = self._state_due_ns = self._count_due_ns = self._announce_due_ns = 0

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. Any error ends the service: it must not limp on."""
        serves = await self._station.ready() if self._station else {"serves": {}}
        self._tuning.apply()
        with ExitStack() as stack:
            self._lans = stack.enter_context(closing(_open_lans(self._config, self._interfaces)))
            self._links = LinkSupervision(self._lans, self._interfaces, self._say)
            self._path = self._open_path(stack)
            self._keep_house(time.monotonic_ns())
            self._say(
                "ready",
                self._summary() | {"serves": serves["serves"], "station_pid": serves.get("pid")},
            )
            try:
                await self._protect(stop)
            finally:
                self._withdraw()
            self._links.count()
            self._relay.count(time.monotonic_ns())
            self._look_at_channel()
            self._say("stopped", self._relay.counters | self._host_counters | self._path.waits_us)

    def _open_path(self, stack: ExitStack) -> FastPath:
        parts = self._relay, self._lans, self._tuning.busy_poll
        if not self._config.channel.routes:
            return FastPath(*parts)
        wait_ms = self._relay.logic.bays[0].settings(STREAMS).channel_delay_ms
        self._channel = ChannelSupervision(self._config.channel, self._keys, wait_ms, self._say)
        stack.callback(self._channel.close)
        return routed_path.RoutedPath(*parts, self._channel.link)

    def _look_at_channel(self) -> None:
        if self._channel:
            self._channel.look()

    async def _protect(self, stop: asyncio.Event) -> None:
        self._relay.start(time.monotonic_ns())
        keeper = self._station and asyncio.create_task(
            self._station.keep_running(self._obey, self._say)
        )
        while not stop.is_set():
            self._turn()
            await asyncio.sleep(0)
            if keeper and keeper.done():
                keeper.result()
        if keeper:
            keeper.cancel()
        self._serve(0)

    def _withdraw(self) -> None:
        """A subscriber keeps the last word that it heard, so this must not be lost."""
        self._path.catch_up(self._read_clock())
        self._relay.stop(self._read_clock())
        for _ in range(_LAST_REPEATS):
            time.sleep(_LAST_INTERVAL_S)
            self._relay.repeat_all()

    def _turn(self) -> None:
        if self._serve(time.monotonic_ns() + _LONGEST_TURN_NS) == fast_path.INTERRUPTED:
            for socket in self._lans.sockets:
                socket.clear_error()
        # After a pause, what is queued is not yet silence.
        now_ns = time.monotonic_ns()
        if self._serve(0) == fast_path.STALE:
            return
        self._keep_house(now_ns)
        self._relay.tick(now_ns)

    def _serve(self, until_ns: int) -> int:
        relay, path = self._relay, self._path
        while (reason := path.serve(min(until_ns, relay.due_ns))) == fast_path.ATTEND:
            now_ns = self._read_clock()
            path.catch_up(now_ns)
            relay.attend(now_ns, path.frame if relay.core.goose_waiting else b"")
            if now_ns > max(until_ns, relay.due_ns) + _LONGEST_TURN_NS:
                break
        if reason == fast_path.STALE:
            self._drop_backlog()
        return reason

    def _drop_backlog(self) -> None:
        """What happened during a stall is over, or else the next samples will show it."""
        age_ms = round((time.time_ns() - self._lans.receiver.arrived_utc_ns) / 1e6)
        frames = self._path.drop_backlog(self._read_clock())
        self._stale_frames += frames
        self._say("backlog_dropped", {"frames": frames, "age_ms": age_ms})
        self._relay.resume(self._read_clock())

    def _read_clock(self) -> int:
        now_ns = time.monotonic_ns()
        if self._exporter:
            self._exporter.now_utc_ns = now_ns + self._relay.utc_offset_ns
        return now_ns

    def _keep_house(self, now_ns: int) -> None:
        self._relay.utc_offset_ns = time.time_ns() - time.monotonic_ns()
        self._read_clock()
        if now_ns >= self._count_due_ns:
            self._count_due_ns = now_ns + _COUNTING_NS
            self._relay.set_time_quality(clock_quality().time_quality)
            self._links.count()
            if self._relay.due_ns:  # not before `ready`, which is the first event
                self._look_at_channel()
        if self._lans.is_prp and now_ns >= self._announce_due_ns:
            self._announce_due_ns = now_ns + SUPERVISION_INTERVAL_NS
            self._send(self._lans.supervision_frame())
        if now_ns >= self._state_due_ns:
            self._state_due_ns = now_ns + STATE_INTERVAL_NS
            self._links.look()
            self._relay.send_from(self._lans.mac)
            self._show_state()

    @property
    def _host_counters(self) -> dict[str, Any]:
        counters = {"socket_drops": self._links.drops, "stale_frames": self._stale_frames}
        return counters | (self._channel.state if self._channel else {})

    def _show_state(self) -> None:
        if self._exporter:
            host = {
                "latencies": self._path.path.latencies.tolist(),
                "latency_sum_ns": self._path.path.latency_sum_ns,
                **self._host_counters,
                "interfaces": self._links.problems,
            }
            self._exporter.post_state(self._adjustments, host)

    async def _obey(self, request: dict[str, Any]) -> None:
        if "command" in request:
            self._relay.command(**request["command"], now_ns=self._read_clock())
        else:
            await self._adjust(request)

    async def _adjust(self, request: dict[str, Any]) -> None:
        """The new values are worked out on another thread, while this one protects."""
        config, old = self._config, self._adjustments
        new = Adjustments.from_json(config, request["adjustments"])
        change = await asyncio.to_thread(
            protection.adjustment, self._relay.logic, new.sheets(config), config.rate_hz
        )
        self._relay.adjust(change, self._read_clock())
        self._adjustments = new
        for difference in new.differences(old, config):
            self._say("setting", difference | {"by": request["by"]})
        self._show_state()

    def _send(self, frame: bytes) -> None:
        if self._channel and frame.startswith(ROUTED_PREFIX):
            self._channel.link.send(frame)
        else:
            self._links.send(frame)

    def _forward(self, event: Event) -> None:
        self._emit(event._replace(time_ns=event.time_ns + self._relay.utc_offset_ns))

    def _say(self, kind: str, details: dict[str, Any]) -> None:
        self._emit(Event(kind, self._config.name, time.time_ns(), None, details))

    def _emit(self, event: Event) -> None:
        self._report(event)
        if self._exporter:
            self._exporter.post_event(event)

    def _summary(self) -> dict[str, Any]:
        def entry(service: str, name: str, address: object) -> dict[str, str]:
            return {"service": service, "name": name, "address": str(address)}

        config = self._config
        streams = [entry("SV", its.format.sv_id, its.format.address) for its in config.streams]
        inward, outward = (
            [entry("GOOSE", its.control.gocb_ref, its.control.address) for its in controls]
            for controls in (config.subscriptions, config.publications)
        )
        outward += [entry("SV", its.sv_id, its.address) for _, its, _ in config.channel.forwards]
        modes = {o.function.name: word(o.mode) for o in self._relay.outputs if o.function.mode}
        return {
            "interface": ", ".join(self._interfaces),
            "subscribes": streams + inward,
            "publishes": outward,
            "functions": modes,
            "mod": word(self._relay.mod),
        }
