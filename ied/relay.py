"""The relay without any I/O: frames and the time go in; frames and events come out.

The live service, replay and the tests all drive this one class.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from itertools import groupby
from operator import itemgetter
from typing import Protocol

from compiled.struct import Struct
from goose import codec
from goose.codec import Message
from goose.data import TIME_QUALITY
from goose.publisher import NEVER
from ied import core, sequence_of_events
from ied.assembly import Parts, parts_of
from ied.behaviour import DEVICE, DeviceSettings, Mod
from ied.config import RelayConfig
from ied.events import Event
from ied.inputs import GooseInput, StreamInputs
from ied.outputs import TRIPS, Outputs, Publication, Snapshot, outputs_of
from ied.sequence_of_events import Told
from logic import protection
from logic.function import Mode
from logic.functions.breaker_control import BREAKER_CONTROL, Action, command
from logic.functions.fault_report import FaultReport, fault_report
from logic.functions.trip import TRIP, breakers, own_breaker
from logic.registry import REPORTS
from logic.status import Blocked
from logic.system import STREAMS
from processbus.ber import FrameError
from processbus.link import VIRTUAL_MAC, Frames

_NS_PER_MS, _NS_PER_S = 1_000_000, 1_000_000_000

# Every publisher with the usual heartbeat has been heard by then.
_OVERDUE_NS = 2_000 * _NS_PER_MS
_COUNTING_NS = _NS_PER_S

_sample_of = itemgetter(list(core.Change.dtype.fields or ()).index("sample"))


class Observer(Protocol):
    """Hears every change of an output or a binary input, with the sample that it belongs to."""

    def __call__(
        self, sample: int, outputs: list[tuple[int, bytes]], inputs: dict[str, tuple[bool, bool]]
    ) -> None: ...


class Relay:
    """Call `start`, then `receive` with every batch, and `tick` when `due_ns` has come.

    `utc_offset_ns` turns the driving clock into UTC, for time stamps only.
    `trip_changes` rises whenever what a trip would publish has changed.
    `parts`, if given, are this configuration's, wired and unused.
    """

    def __init__(
        self,
        config: RelayConfig,
        send: Callable[[bytes], None],
        report: Callable[[Event], None],
        mac: bytes = VIRTUAL_MAC,
        parts: Parts | None = None,
    ) -> None:
        self.config, self._send, self._report = config, send, report
        self.utc_offset_ns = self.malformed_goose = self.due_ns = self.trip_changes = 0
        self.observer: Observer | None = None
        self._time_quality = TIME_QUALITY
        self.logic, self.core = parts or parts_of(config)
        self.address = self.core.address
        self.streams = StreamInputs(config.streams, self.core.subscriber)
        self.goose = [GooseInput(its, self.logic.binary) for its in config.subscriptions]
        self._listeners: dict[str, list[GooseInput]] = defaultdict(list)
        for goose in self.goose:
            self._listeners[goose.subscription.control.gocb_ref].append(goose)
        self._timeout_ns = self.logic.bays[0].settings(STREAMS).timeout_ms * _NS_PER_MS
        self._started_ns = self._supervised_ns = self._counted_ns = self._expiry_ns = 0

        by_function = outputs_of(config)
        self.outputs = list(by_function.values())
        self._watches: list[tuple[Outputs, FaultReport | None]] = []
        for bay in self.logic.bays:
            for function, status in bay.statuses.items():
                if function.wire:
                    self._watch(status, by_function[bay.circuit, function], None)
            for function in (function for function in REPORTS if function in bay.statuses):
                finding = bay.shared(fault_report)
                self._watch(finding, by_function[bay.circuit, function], finding)
        self._numbers = {outputs: n for n, outputs in enumerate(self.outputs)}
        self.publications = [Publication(its, by_function, mac) for its in config.publications]
        self._changes = self.core.memory["changes"]
        self._behave(DeviceSettings(**config.sheets[0].get(DEVICE, {})))

    def _watch(self, struct: Struct, outputs: Outputs, finding: FaultReport | None) -> None:
        number = len(self._watches)
        self._watches.append((outputs, finding))
        self.core.watched[number] = struct.address
        self.core.seen[number] = int.from_bytes(struct.memory.tobytes()[:8], "little")
        self.core.watch_count = number + 1

    def _behave(self, device: DeviceSettings) -> None:
        self.mod, modes = device.mod, self.core.subscriber.modes
        modes.simulation, modes.test, self.core.is_off = (
            device.sim,
            self.mod.is_test,
            self.mod == Mod.OFF,
        )
        for goose in self.goose:
            goose.subscription.allow_simulation(device.sim)

    def adjust(self, change: protection.Adjustment, now_ns: int) -> None:
        """Take new settings, between two samples."""
        protection.adjust(self.logic, change)
        for outputs in self.outputs:
            outputs.mode = self.logic.bays[outputs.circuit - 1].mode(outputs.function)
        self._behave(DeviceSettings(**self.logic.sheets[0].get(DEVICE, {})))
        for goose in self.goose:
            self._hand_over(goose, now_ns)
        self._publish(set(self.outputs), now_ns)
        self.trip_changes += 1

    def command(self, circuit: int, close: bool, by: str, now_ns: int) -> None:
        """Open or close a breaker, if breaker control is on. The event "controlled" answers."""
        bay = self.logic.bays[circuit - 1]
        if bay.mode(BREAKER_CONTROL) == Mode.TRIP and self.mod.may_trip:
            bay.shared(command).asked = Action.CHECKING if close else Action.OPENING
            self._tell(
                [("command", {"breaker": own_breaker(bay), "close": close, "by": by})], now_ns
            )

    def set_time_quality(self, flags: int) -> None:
        """Of the clock behind `utc_offset_ns`. Times already stamped keep theirs."""
        if flags != self._time_quality:
            self._time_quality = flags
            for publication in self.publications:
                publication.publisher.time_quality = flags
            self.trip_changes += 1

    def send_from(self, mac: bytes) -> None:
        """An interface that is made anew has another address."""
        for publisher in (its.publisher for its in self.publications):
            self.trip_changes += publisher.source != mac
            publisher.source = mac

    def keep_publications(self, gocb_refs: Collection[str]) -> None:
        """Offline, what nobody hears need not be sent."""
        self.publications = [
            p for p in self.publications if p.publisher.control.gocb_ref in gocb_refs
        ]

    def keep_decisions(self) -> None:
        """For a campaign, which reads no event but operates and trips. Call it before `start`."""
        published = {its for publication in self.publications for its in publication.sources}
        operate = int.from_bytes(bytes(Snapshot(operate=True, blocked=0)), "little")
        for n, (outputs, finding) in enumerate(self._watches):
            if finding or not (outputs in published or outputs.function is TRIP):
                kept = 0 if finding or outputs.mode == Mode.OFF else operate
                self.core.muted[n] = ~kept
                self.core.seen[n] &= kept

    def ignore_goose(self) -> None:
        """For when the inputs come from a record."""
        self.goose, self._listeners = [], {}

    def warm_up(self) -> None:
        """Load or compile every kernel, so that the first frame does not have to."""
        core.idle(self.address, 0)
        core.supervise(self.address, 0, 0)

    def start(self, now_ns: int) -> None:
        self._started_ns = self._supervised_ns = self._counted_ns = now_ns
        for outputs in self.outputs:
            outputs.time_quality = self._time_quality
        core.idle(self.address, 1)
        self.attend(now_ns)
        self._publish(set(self.outputs), now_ns)

    def stop(self, now_ns: int) -> None:
        """Publish every output as reset and invalid. Nothing is protected afterwards."""
        tripping = [its for its in self.outputs if its.function is TRIP and its.now.operate]
        was_tripping = self.mod.may_trip
        self._behave(DeviceSettings(mod=Mod.OFF))
        for outputs in self.outputs:
            outputs.changed_utc_ns = now_ns + self.utc_offset_ns
        self._publish(set(self.outputs), now_ns)
        for its in tripping if was_tripping else ():
            names = breakers(self.logic.bays[its.circuit - 1])
            self._tell((("reset", {"function": TRIP.name, "breaker": n}) for n in names), now_ns)

    def repeat_all(self) -> None:
        """Retransmit now, due or not."""
        for publisher in (its.publisher for its in self.publications):
            if publisher.due_ns != NEVER and (frame := publisher.repeat(publisher.due_ns)):
                self._send(frame)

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
        if self.core.goose_waiting:
            self.core.goose_waiting = False
            self.receive_goose_frame(frame, now_ns)
        if count := self.core.change_count:
            self.core.change_count = 0
            told: list[Event] = []
            changed: set[Outputs] = set()
            for sample, changes in groupby(self._changes[:count].tolist(), _sample_of):
                changed.update(self._apply(changes, sample, now_ns, told))
            self._publish(changed, now_ns)
            for event in told:
                self._report(event)
        if self.core.health_changed:
            self.core.health_changed = False
            self._tell(self.streams.health_news(), now_ns)

    def receive_goose_frame(self, frame: bytes, now_ns: int) -> None:
        try:
            self.receive_goose(codec.decode(frame), now_ns)
        except FrameError:
            self.malformed_goose += 1

    def receive_goose(self, message: Message, now_ns: int) -> None:
        for goose in self._listeners.get(message.control.gocb_ref, ()):
            if goose.subscription.is_for_me(message):
                if goose.subscription.receive(message, now_ns):
                    self._hand_over(goose, now_ns)
                self._expiry_ns = min(self._expiry_ns, goose.subscription.expires_ns)
                self.due_ns = min(self.due_ns, self._expiry_ns)

    def _hand_over(self, goose: GooseInput, now_ns: int) -> None:
        self._tell(goose.apply(self.mod.is_test), now_ns)
        if self.observer:
            self.observer(self.next_sample, [], goose.states)

    @property
    def next_sample(self) -> int:
        return self.core.subscriber.groups[0].next

    def _apply(
        self, changes: Iterable[tuple[int, int, int]], sample: int, now_ns: int, told: list[Event]
    ) -> dict[Outputs, Snapshot]:
        """One sample's changes. Returns what changed, as it was before."""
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
                outputs.time_quality = self._time_quality
                if outputs.now.operate:
                    outputs.operated_utc_ns = outputs.changed_utc_ns
        if self.observer:
            words = [(self._numbers[outputs], bytes(outputs.now)) for outputs in changed]
            self.observer(sample if sample >= 0 else self.next_sample, words, {})

        rate_hz, bays, name = self.config.rate_hz, self.logic.bays, self.config.name
        news = list(sequence_of_events.blocking(changed))
        if any(outputs.now.blocked == Blocked.FAILED for outputs in changed):
            news += [("warning", {"message": its}) for its in self.failures()]
        for outputs, was in changed.items():
            if self.mod.may_trip or outputs.function not in TRIPS:
                news += sequence_of_events.changes(
                    bays[outputs.circuit - 1], outputs, was, self.outputs
                )
        smp_cnt = sample % rate_hz if sample >= 0 else None
        told += [Event(kind, name, now_ns, smp_cnt, details) for kind, details in news]
        for outputs, finding in found:
            age = finding.age_samples
            kind, details = sequence_of_events.fault(bays[outputs.circuit - 1], outputs, finding)
            began_ns = now_ns - age * _NS_PER_S // rate_hz
            told.append(Event(kind, name, began_ns, (sample - age) % rate_hz, details))
        return changed

    def failures(self) -> list[str]:
        """The errors that users' functions have raised."""
        return [found for failure in self.logic.failures if (found := failure())]

    def _publish(self, changed: set[Outputs], now_ns: int) -> None:
        for publication in self.publications:
            if not changed.isdisjoint(publication.sources):
                self.trip_changes += any(
                    its.function in TRIPS for its in publication.sources & changed
                )
                if frame := publication.update(
                    changed, self.mod, now_ns, now_ns + self.utc_offset_ns
                ):
                    self._send(frame)
                self.due_ns = min(self.due_ns, publication.publisher.due_ns)

    def tick(self, now_ns: int) -> None:
        """Retransmit, and notice what has fallen silent. Take all waiting frames first."""
        if now_ns >= self._expiry_ns:
            self._expire_goose(now_ns)
        period_ns = self._timeout_ns // 2
        if now_ns >= self._supervised_ns + period_ns:
            self._supervise(now_ns, now_ns - self._timeout_ns)
        # Last, so that a trip which ended during a pause is not sent once more.
        for publication in self.publications:
            if frame := publication.publisher.repeat(now_ns):
                self._send(frame)
        repeats_ns = (publication.publisher.due_ns for publication in self.publications)
        self.due_ns = min(self._supervised_ns + period_ns, self._expiry_ns, *repeats_ns)

    def resume(self, now_ns: int) -> None:
        """After samples were dropped. A counter alone would not show a gap of whole seconds."""
        self._expire_goose(now_ns)
        self._supervise(now_ns, NEVER)

    def _expire_goose(self, now_ns: int) -> None:
        for goose in self.goose:
            if goose.subscription.expire(now_ns):
                self._hand_over(goose, now_ns)
        self._expiry_ns = min((its.subscription.expires_ns for its in self.goose), default=NEVER)

    def _supervise(self, now_ns: int, silent_before_ns: int) -> None:
        elapsed_ns, self._supervised_ns = now_ns - self._supervised_ns, now_ns
        missed = min(elapsed_ns, _NS_PER_S) * self.config.rate_hz // _NS_PER_S
        if core.supervise(self.address, silent_before_ns, missed):
            self.attend(now_ns)
        if now_ns >= self._counted_ns + _COUNTING_NS:
            self._counted_ns = now_ns
            overdue = now_ns >= self._started_ns + _OVERDUE_NS
            self._tell(self.streams.health_news(overdue), now_ns)
            for goose in self.goose:
                self._tell(goose.health_news(overdue), now_ns)
            self.count(now_ns)

    def count(self, now_ns: int) -> None:
        """Report what the streams' counters have gained."""
        self._tell(self.streams.counter_news(), now_ns)

    def _tell(self, told: Iterable[Told], time_ns: int) -> None:
        for kind, details in told:
            self._report(Event(kind, self.config.name, time_ns, None, details))

    @property
    def counters(self) -> dict[str, int]:
        return {
            "sv_frames": self.streams.total("frames"),
            "lost_samples": self.streams.total("lost"),
            "late_samples": self.streams.total("late"),
            "malformed_frames": self.core.subscriber.malformed_frames + self.malformed_goose,
        }
