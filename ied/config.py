"""One relay's whole configuration, as plain values."""

from dataclasses import dataclass
from typing import NamedTuple, cast

from goose.codec import Control
from goose.data import Shape
from logic.bay import SettingSheet
from logic.function import AnyFunction, Output
from logic.nameplate import Topology
from logic.system import SYSTEM
from scl.document import Finding
from scl.templates import Attribute
from sv_subscriber.codec import StreamFormat


class Tap(NamedTuple):
    """Where an analogue input comes from, and what one count is in primary units."""

    stream: int
    channel: int
    scale: float
    offset: float


class BinaryInput(NamedTuple):
    """Positions count the basic values of the data set."""

    address: str
    position: int
    quality_position: int | None


class StreamIn(NamedTuple):
    device: str
    format: StreamFormat
    reference: str


class GooseIn(NamedTuple):
    device: str
    control: Control
    shape: tuple[Shape, ...]
    inputs: list[BinaryInput]


class Published(NamedTuple):
    """One member of a data set, and the function whose outputs fill it."""

    data: Attribute
    circuit: int
    function: AnyFunction
    outputs: dict[str, Output]


class GooseOut(NamedTuple):
    control: Control
    min_time_ms: int
    max_time_ms: int
    members: list[Published]


@dataclass(frozen=True)
class RelayConfig:
    name: str
    topology: Topology
    circuits: int
    sheets: list[SettingSheet]
    rate_hz: int
    streams: list[StreamIn]
    taps: dict[str, Tap]
    subscriptions: list[GooseIn]
    publications: list[GooseOut]
    warnings: list[Finding]
    groups: list[list[SettingSheet]]  # the settings of each group; `sheets` are those in force
    active_group: int

    @property
    def frequency_hz(self) -> int:
        return cast(int, self.sheets[0][SYSTEM]["frequency_hz"])

    @property
    def destinations(self) -> set[bytes]:
        streams = {stream.format.address.mac for stream in self.streams}
        return streams | {goose.control.address.mac for goose in self.subscriptions}
