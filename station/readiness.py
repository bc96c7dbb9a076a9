"""Whether a relay would trip now, and if not, why."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ied.behaviour import Mod
from ied.config import RelayConfig
from ied.outputs import Outputs
from logic.function import Mode
from logic.functions.trip import TRIP
from logic.settings import word
from logic.status import REASONS, Blocked


def obstacles(
    config: RelayConfig,
    mod: Mod,
    interfaces: Mapping[str, str | None],
    streams: Sequence[Mapping[str, Any]],
    outputs: Sequence[Outputs],
) -> Iterator[str]:
    """Causes before their effects. `interfaces` holds the problem of each."""
    # A breaker in service ignores a trip that is marked as a test.
    if mod != Mod.ON:
        yield f"device.mod is {word(mod)}"
    if interfaces and all(interfaces.values()):
        yield from (f"interface {name}: {problem}" for name, problem in interfaces.items())
    for stream in streams:
        if problem := stream["reason"] or (stream["invalid"] and "its samples are invalid"):
            yield f"stream {stream['sv_id']}: {problem}"
    members = [member for block in config.publications for member in block.members]
    zones = [its.circuit for its in outputs if its.function is TRIP]
    for zone in zones:
        where = f"circuit {zone}: " * (len(zones) > 1)
        if not any(its.function is TRIP and its.circuit == zone for its in members):
            yield f"{where}no GOOSE data set holds the trip"
        tripping = [
            its
            for its in outputs
            if its.circuit == zone and its.mode == Mode.TRIP and its.function.clears_faults
        ]
        if not tripping:
            yield f"{where}no function is in trip mode"
        elif all(its.now.blocked for its in tripping):
            reason = REASONS[Blocked(tripping[0].now.blocked)]
            yield f"{where}every function that trips is blocked: {reason}"
