"""What a relay writes into the shared memory, for the station's side."""

from typing import Any, NamedTuple

from ied.adjustments import Adjustments
from ied.events import Event
from ied.live.shared_memory import SharedMemory
from ied.relay import Relay

STATE_INTERVAL_NS = 250_000_000


class Change(NamedTuple):
    """`outputs` are numbered as `outputs_of` lists them. Inputs are (on, valid)."""

    sample: int
    utc_ns: int
    outputs: list[tuple[int, bytes]]
    inputs: dict[str, tuple[bool, bool]]


class State(NamedTuple):
    """All that a station which has just started needs. `host` is the live service's own."""

    now: Change
    streams: bytes
    goose: list[dict[str, Any]]
    adjustments: dict[str, Any]
    host: dict[str, Any]


class StateExporter:
    def __init__(self, relay: Relay, shared: SharedMemory) -> None:
        self._relay, self._shared = relay, shared
        self.now_utc_ns = 0
        shared.connect(relay.core.buffer)
        relay.observer = self._post_change

    def _post_change(
        self, sample: int, outputs: list[tuple[int, bytes]], inputs: dict[str, tuple[bool, bool]]
    ) -> None:
        self._shared.events.post(Change(sample, self.now_utc_ns, outputs, inputs))

    def post_event(self, event: Event) -> None:
        self._shared.events.post(event)

    def post_state(self, adjustments: Adjustments, host: dict[str, Any]) -> None:
        relay = self._relay
        outputs = [(n, bytes(its.now)) for n, its in enumerate(relay.outputs)]
        inputs = {name: state for goose in relay.goose for name, state in goose.states.items()}
        now = Change(relay.next_sample, self.now_utc_ns, outputs, inputs)
        goose = [its.summary for its in relay.goose]
        self._shared.states.post(
            State(now, relay.streams.summaries(), goose, adjustments.as_json(), host)
        )
