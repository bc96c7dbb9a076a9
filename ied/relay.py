"""The relay without any I/O: frames and the time go in; frames and events come out.

The live service, replay and the tests all drive this one class.
"""

from collections.abc import Callable, Collection, Iterable
from itertools import groupby
from operator import itemgetter

from compiled.struct import Struct
from goose import codec
from goose.codec import Message
from ied import core, narrator
from ied.assembly import assemble, phase_letters
from ied.config import RelayConfig
from ied.events import Event
from ied.inputs import GooseInput, StreamInput
from ied.narrator import Told
from ied.outputs import Outputs, Publication, Snapshot
from logic import protection
from logic.function import Mode
from logic.functions.fault_report import FaultReport, fault_report
from logic.registry import REPORTS
from logic.system import STREAMS
from processbus.ber import FrameError
from processbus.link import VIRTUAL_MAC, Frames
from sv_subscriber.stream import Health

_NS_PER_MS, _NS_PER_S = 1_000_000, 1_000_000_000

# Every publisher with the usual heartbeat has been heard by then.
_OVERDUE_NS = 2_500 * _NS_PER_MS
_LOSS_REPORT_NS = _NS_PER_S

_sample_of = itemgetter(list(core.Change.dtype.fields or ()).index("sample"))


class Relay:
    """Call `start`, then `receive` with every batch, and `tick` when `due_ns` has come.

    `utc_offset_ns` turns the driving clock into UTC, for time stamps only.
    """

    def __init__(
        self,
        config: RelayConfig,
        send: Callable[[bytes], None],
        report: Callable[[Event], None],
        mac: bytes = VIRTUAL_MAC,
    ) -> None:
        self.config, self._send, self._report = config, send, report
        self.utc_offset_ns = self.malformed_goose = self.due_ns = 0
        self.board = protection.wire(config.topology, config.books, config.rate_hz)
        self.core = assemble(config, self.board)
        self.address = self.core.address
        streams = self.core.subscriber.streams
        self.streams = [StreamInput(its, streams[n]) for n, its in enumerate(config.streams)]
        self._local_streams = [
            its for n, its in enumerate(self.streams) if self.core.subscriber.groups[0].leads[n]
        ]
        self._goose = [GooseInput(its, self.board.binary) for its in config.subscriptions]
        self._timeout_ns = self.board.bays[0].settings(STREAMS).timeout_ms * _NS_PER_MS
        self._started_ns = self._supervised_ns = self._losses_told_ns = 0

        letters = phase_letters(self.board.bays[0].system)
        by_function = {
            (bay.circuit, function): Outputs(bay, function, bay.mode(function), letters, Snapshot())
            for bay in self.board.bays
            for function in {*bay.book, *bay.statuses}
        }
        self._watches: list[tuple[Outputs, FaultReport | None]] = []
        for bay in self.board.bays:
            for function, status in bay.statuses.items():
                if function.wire and bay.mode(function) != Mode.OFF:
                    self._watch(status, by_function[bay.circuit, function], None)
            for function in (function for function in REPORTS if function in bay.statuses):
                finding = bay.shared(fault_report)
                self._watch(finding, by_function[bay.circuit, function], finding)
        self.outputs = [outputs for outputs, finding in self._watches if finding is None]
        self.publications = [Publication(its, by_function, mac) for its in config.publications]
        self._changes = self.core.memory["changes"]

    def _watch(self, struct: Struct, outputs: Outputs, finding: FaultReport | None) -> None:
        number = len(self._watches)
        self._watches.append((outputs, finding))
        self.core.watched[number] = struct.address
        self.core.seen[number] = int.from_bytes(struct.memory.tobytes()[:8], "little")
        self.core.watch_count = number + 1

    def keep_publications(self, gocb_refs: Collection[str]) -> None:
        """Offline, what nobody hears need not be sent."""
        self.publications = [
            p for p in self.publications if p.publisher.control.gocb_ref in gocb_refs
        ]

    def warm_up(self) -> None:
        """Load or compile every kernel, so that the first frame does not have to."""
        self.receive(Frames.of([(0, b"")]), 0)
        core.idle(self.address, 0)

    def start(self, now_ns: int) -> None:
        self._started_ns = self._supervised_ns = self._losses_told_ns = now_ns
        core.idle(self.address, 1)
        self.attend(now_ns)
        self._publish({outputs for its in self.publications for outputs in its.sources}, now_ns)

    def receive(self, frames: Frames, now_ns: int) -> None:
        data, starts, sizes, count = frames.data, frames.starts, frames.sizes, frames.count
        n = 0
        while n < count:
            n = core.take_batch(self.address, data, starts, sizes, n, count, now_ns)
            if n < count:
                self.attend(now_ns, frames.frame(n))
            n += 1

    def attend(self, now_ns: int, frame: bytes = b"") -> None:
        """Act on what the core found in `frame`. GOOSE goes out before anything is reported."""
        if count := self.core.change_count:
            self.core.change_count = 0
            for sample, changes in groupby(self._changes[:count].tolist(), _sample_of):
                self._apply(changes, sample, now_ns)
        if self.core.health_changed:
            self.core.health_changed = False
            for stream in self.streams:
                self._tell(stream.health_news(), now_ns)
        if self.core.goose_waiting:
            self.core.goose_waiting = False
            try:
                self.receive_goose(codec.decode(frame), now_ns)
            except FrameError:
                self.malformed_goose += 1

    def receive_goose(self, message: Message, now_ns: int) -> None:
        for goose in self._goose:
            if goose.subscription.is_for_me(message):
                if goose.subscription.receive(message, now_ns):
                    self._tell(goose.apply(), now_ns)
                self.due_ns = min(self.due_ns, goose.subscription.expires_ns)

    def _apply(self, changes: Iterable[tuple[int, int, int]], sample: int, now_ns: int) -> None:
        changed: dict[Outputs, Snapshot] = {}
        found = []
        for watch, value, _ in changes:
            outputs, finding = self._watches[watch]
            if finding:
                found.append((outputs, finding))
            else:
                changed.setdefault(outputs, outputs.now)
                outputs.now = Snapshot.of(value)
                outputs.changed_utc_ns = now_ns + self.utc_offset_ns
        self._publish(set(changed), now_ns)

        rate_hz = self.config.rate_hz
        smp_cnt = sample % rate_hz if sample >= 0 else None
        self._tell(narrator.blocking(changed), now_ns, smp_cnt)
        for outputs, was in changed.items():
            self._tell(narrator.changes(outputs, was, self.outputs), now_ns, smp_cnt)
        for outputs, finding in found:
            age = finding.age_samples
            began_ns = now_ns - age * _NS_PER_S // rate_hz
            self._tell([narrator.fault(outputs, finding)], began_ns, (sample - age) % rate_hz)

    def _publish(self, changed: set[Outputs], now_ns: int) -> None:
        for publication in self.publications:
            if not changed.isdisjoint(publication.sources) and (
                frame := publication.update(changed, now_ns, now_ns + self.utc_offset_ns)
            ):
                self._send(frame)
                self.due_ns = min(self.due_ns, publication.publisher.due_ns)

    def tick(self, now_ns: int) -> None:
        """Retransmit, and notice what has fallen silent. Take all waiting frames first."""
        for publication in self.publications:
            if frame := publication.publisher.repeat(now_ns):
                self._send(frame)
        for goose in self._goose:
            if goose.subscription.expire(now_ns):
                self._tell(goose.apply(), now_ns)
        period_ns = self._timeout_ns // 2
        if now_ns >= self._supervised_ns + period_ns:
            self._supervise(now_ns)
        self.due_ns = min(
            [self._supervised_ns + period_ns]
            + [publication.publisher.due_ns for publication in self.publications]
            + [goose.subscription.expires_ns for goose in self._goose]
        )

    def _supervise(self, now_ns: int) -> None:
        elapsed_ns, self._supervised_ns = now_ns - self._supervised_ns, now_ns
        fell_silent = [stream.expire(now_ns - self._timeout_ns) for stream in self.streams]
        flowing = any(its.stream.health == Health.OK for its in self._local_streams)
        if any(fell_silent) or not flowing:
            missed = min(elapsed_ns, _NS_PER_S) * self.config.rate_hz // _NS_PER_S
            core.idle(self.address, 0 if flowing else missed)
            self.attend(now_ns)
        overdue = now_ns >= self._started_ns + _OVERDUE_NS
        for stream in self.streams:
            self._tell(stream.health_news(overdue), now_ns)
        for goose in self._goose:
            self._tell(goose.health_news(overdue), now_ns)
        if now_ns >= self._losses_told_ns + _LOSS_REPORT_NS:
            self._losses_told_ns = now_ns
            for stream in self.streams:
                self._tell(stream.loss_news(), now_ns)

    def _tell(self, told: Iterable[Told], time_ns: int, smp_cnt: int | None = None) -> None:
        for kind, details in told:
            self._report(Event(kind, self.config.name, time_ns, smp_cnt, details))

    @property
    def counters(self) -> dict[str, int]:
        streams, subscriber = [its.stream for its in self.streams], self.core.subscriber
        return {
            "sv_frames": sum(stream.frames for stream in streams),
            "lost_samples": sum(stream.lost_samples for stream in streams),
            "late_samples": sum(stream.late_samples for stream in streams),
            "malformed_frames": subscriber.malformed_frames + self.malformed_goose,
        }
