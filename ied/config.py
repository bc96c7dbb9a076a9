"""One relay's whole configuration, as plain values."""

from dataclasses import dataclass, field
from ipaddress import IPv4Address
from typing import NamedTuple, cast

from goose.codec import Control
from goose.data import Shape
from logic.bay import SettingSheet
from logic.function import AnyFunction, Output
from logic.nameplate import Topology
from logic.system import SYSTEM
from processbus.routed.routes import Route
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


class Forward(NamedTuple):
    """The subscribed `stream` of that number is sent on, by the control block `reference`."""

    stream: int
    format: StreamFormat
    reference: str


class Channel(NamedTuple):
    """What goes and comes by UDP. `own` is the relay's address there."""

    outward: tuple[Route, ...] = ()
    inward: tuple[Route, ...] = ()
    forwards: tuple[Forward, ...] = ()
    own: IPv4Address | None = None

    @property
    def routes(self) -> tuple[Route, ...]:
        return *self.outward, *self.inward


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
    channel: Channel = field(default_factory=Channel)

    @property
    def frequency_hz(self) -> int:
        return cast(int, self.sheets[0][SYSTEM]["frequency_hz"])

    @property
    def destinations(self) -> set[bytes]:
        """On the process bus. A frame there must never pass for one that was routed."""
        addresses = [stream.format.address for stream in self.streams]
        addresses += [goose.control.address for goose in self.subscriptions]
        return {its.mac for its in addresses if not its.is_routed}
