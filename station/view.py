"""One relay as the station sees it: its outputs, supervision, measurements and events."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from compiled.struct import Floats
from ied import inputs, names
from ied.adjustments import Adjustments
from ied.behaviour import DEVICE, DeviceSettings
from ied.config import RelayConfig
from ied.events import Event
from ied.live.shared_memory import SharedMemory
from ied.live.state_export import Change, State
from ied.outputs import Outputs, Snapshot, outputs_of
from logic.bay import mode_in
from logic.breaker import BREAKER
from logic.functions.reclosing import RECLOSING, Step
from logic.functions.trip import TRIP
from logic.settings import word
from logic.status import REASONS, Blocked, Direction
from station.readiness import obstacles
from station.samples import SampleReader

NOT_RUNNING = "the protection process is not running"
_STALE_S, _FLOWING_S, _MEASURING_S = 2.0, 0.3, 0.1
_KEPT_EVENTS, _KEPT_CHANGES = 200, 20_000

log = logging.getLogger("vied")


class RelayView:
    """`poll` brings it up to date, and tells the listeners of each event and change."""

    def __init__(self, config: RelayConfig, shared: SharedMemory) -> None:
        self.config, self.name, self._shared = config, config.name, shared
        self.buffer = SampleReader(config, shared)
        self.outputs = list(outputs_of(config).values())
        self.inputs: dict[str, tuple[bool, bool]] = {}
        self.state: State | None = None
        self.events: deque[Event] = deque(maxlen=_KEPT_EVENTS)
        self.history: deque[Change] = deque(maxlen=_KEPT_CHANGES)
        self.trips: Counter[str] = Counter()
        self.event_listeners: list[Callable[[Event], None]] = []
        self.change_listeners: list[Callable[[list[Outputs]], None]] = []
        self._alarms: dict[str, str] = {}
        self.sample = self._newest = 0
        self.has_ended = self._was_ready = False
        self._heard_s = self._advanced_s = self._measured_s = -_STALE_S
        self._measured: tuple[dict[str, Floats], dict[str, Any]] = {}, {}
        self._adopt(Adjustments())

    def _adopt(self, adjustments: Adjustments) -> None:
        self.adjustments, self.sheets = adjustments, adjustments.sheets(self.config)
        self.device = DeviceSettings(**self.sheets[0][DEVICE])
        for outputs in self.outputs:
            outputs.mode = mode_in(self.sheets[outputs.circuit - 1], outputs.function)

    def poll(self) -> None:
        states = [state for state in self._shared.states.unread() if state]
        self.history += [state.now for state in states]
        if states:
            # A state that later changes have overtaken is not taken, but alone names every input.
            self.inputs = states[-1].now.inputs | self.inputs
        for message in self._shared.events.unread():
            if isinstance(message, Change):
                self.history.append(message)
                self._take(message)
            else:
                lost = {"message": "events were lost while the station's process was away"}
                self.tell(message or Event("warning", self.name, time.time_ns(), None, lost))
        if states:
            if not self.state or states[-1].adjustments != self.state.adjustments:
                self._adopt(Adjustments.from_json(self.config, states[-1].adjustments))
            self.state, self._heard_s = states[-1], time.monotonic()
            if (
                self.state.now.utc_ns > self.history[-1].utc_ns
                or self.history[-1] is self.state.now
            ):
                self._take(self.state.now)
        if self.buffer.newest != self._newest:
            self._newest, self._advanced_s = self.buffer.newest, time.monotonic()
        reason = self.why_not_ready
        if (not reason) != self._was_ready and not self.has_ended:
            self._was_ready = not reason
            self.say("readiness", ok=not reason, reason=reason)

    def _take(self, change: Change) -> None:
        self.sample = change.sample
        self.inputs |= change.inputs
        changed = []
        for number, fields in change.outputs:
            if (outputs := self.outputs[number]).now != (now := Snapshot._make(fields)):
                outputs.now, outputs.changed_utc_ns = now, change.utc_ns
                changed.append(outputs)
        for listener in self.change_listeners if changed else ():
            listener(changed)

    def tell(self, event: Event) -> None:
        self.events.append(event)
        self.has_ended |= event.kind == "stopped"
        if event.kind == "trip":
            self.trips[event.details["breaker"]] += 1
        for listener in self.event_listeners:
            listener(event)

    def say(self, kind: str, **details: Any) -> None:
        self.tell(Event(kind, self.name, time.time_ns(), None, details))

    def raise_alarm(self, title: str, message: str) -> None:
        """For a failure of the station's own. It shows until it is cleared."""
        if self._alarms.get(title) != message:
            self._alarms[title] = message
            log.warning(message)
            self.say("warning", message=message)

    def clear_alarm(self, title: str) -> None:
        self._alarms.pop(title, None)

    @property
    def is_alive(self) -> bool:
        return time.monotonic() - self._heard_s < _STALE_S and not self.has_ended

    @property
    def is_flowing(self) -> bool:
        is_recent = time.monotonic() - self._advanced_s < _FLOWING_S
        return is_recent or self.buffer.newest != self._newest

    @property
    def is_ready(self) -> bool:
        """Whether it would trip now."""
        return self.why_not_ready is None

    @property
    def why_not_ready(self) -> str | None:
        if not (self.state and self.is_alive):
            return NOT_RUNNING
        interfaces = self.state.host.get("interfaces", {})
        found = obstacles(self.config, self.device.mod, interfaces, self.streams, self.outputs)
        return next(found, None if self.is_flowing else "no sample is being processed")

    @property
    def measured(self) -> tuple[dict[str, Floats], dict[str, Any]]:
        """The last cycles and their measurements, worked out once for all who ask."""
        if time.monotonic() - self._measured_s > _MEASURING_S:
            recent = self.buffer.recent() if self.is_flowing else self.buffer.samples(-1000, 1000)
            self._measured, self._measured_s = (
                (recent, self.buffer.measurements(recent)),
                time.monotonic(),
            )
        return self._measured

    @property
    def streams(self) -> list[dict[str, Any]]:
        summaries = inputs.described(self.state.streams) if self.state else ()
        return [
            {"sv_id": its.format.sv_id, "device": its.device} | summary
            for its, summary in zip(self.config.streams, summaries, strict=False)
        ]

    @property
    def goose(self) -> list[dict[str, Any]]:
        return [
            {"gocb_ref": its.control.gocb_ref, "device": its.device} | summary
            for its, summary in zip(
                self.config.subscriptions, self.state.goose if self.state else (), strict=False
            )
        ]

    @property
    def channels(self) -> list[dict[str, Any]]:
        """One for each device that is heard over UDP."""
        return list(self.state.host.get("channels", ())) if self.state else []

    @property
    def breakers(self) -> dict[str, str]:
        sites = self.buffer.sites
        return {its.breaker: self._position(names.breaker_input(its)) for its in sites}

    @property
    def poles(self) -> dict[str, dict[str, str]]:
        """Of the breakers that tell each pole's position."""
        return {
            site.breaker: {
                pole: self._position(names.pole_input(site, pole)) for pole in names.PHASE_LETTERS
            }
            for site, sheet in zip(self.buffer.sites, self.sheets, strict=True)
            if sheet.get(BREAKER, {}).get("single_pole")
        }

    def _position(self, address: str) -> str:
        is_open, valid = self.inputs.get(address, (False, False))
        return "open" if is_open else "closed" if valid else "unknown"

    def position(self, circuit: int) -> str:
        """Of a circuit's breaker; "intermediate" while only some of its poles are open."""
        name, whole = list(self.breakers.items())[circuit - 1]
        is_partly_open = whole == "closed" and "open" in self.poles.get(name, {}).values()
        return "intermediate" if is_partly_open else whole

    def as_json(self) -> dict[str, Any]:
        trips, reason = [its for its in self.outputs if its.function is TRIP], self.why_not_ready
        return {
            "ied": self.name,
            "topology": self.config.topology.value,
            "alive": self.is_alive,
            "ready": not reason,
            "reason": reason,
            "mod": word(self.device.mod),
            "sim": self.device.sim,
            "group": self.adjustments.group(self.config),
            "tripping": self.is_alive
            and self.device.mod.may_trip
            and any(its.now.operate for its in trips),
            "breakers": self.breakers,
            "poles": self.poles,
            "reclosing": {
                list(self.breakers)[its.circuit - 1]: word(Step(its.now.state))
                for its in self.outputs
                if its.function is RECLOSING and its.mode and its.now.state
            },
            "streams": self.streams,
            "goose": self.goose,
            "channels": self.channels,
            "refused": self.state.host.get("refused", {}) if self.state else {},
            "functions": [_function(its) for its in self.outputs if its.function.mode is not None],
            "alarms": [its.function.title for its in self.outputs if _is_alarm(its)]
            + list(self._alarms),
        }


def _is_alarm(outputs: Outputs) -> bool:
    return (
        outputs.function.mode is None
        and outputs.function.ln_class != "RFLO"
        and bool(outputs.now.start)
    )


def _function(outputs: Outputs) -> dict[str, Any]:
    now = outputs.now if outputs.mode else Snapshot(blocked=Blocked.NO)
    return {
        "name": outputs.function.name,
        "title": outputs.function.title,
        "circuit": outputs.circuit,
        "mode": word(outputs.mode),
        "start": bool(now.start),
        "operate": bool(now.operate),
        "direction": word(Direction(now.direction)) if now.direction else None,
        "blocked": REASONS.get(Blocked(now.blocked)),
    }
