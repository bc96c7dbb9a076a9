"""A relay's routed control blocks, read from SCL: what it sends, hears and forwards."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from ipaddress import IPv4Address

from ied import names, wire_formats
from ied.config import Channel, Forward, RelayConfig
from ied.engineering.supervision import dotted
from processbus import ethernet
from processbus.routed.routes import EXPEDITED, Route, Security
from processbus.routed.session import PORT
from scl import routing
from scl.controls import ControlBlock
from scl.document import attribute, children, text_of
from scl.model import Device
from sv_subscriber.codec import StreamOptions

_HEARTBEATS, _LEAST_SILENCE_S = 3, 1.0


def route_of(block: ControlBlock) -> Route:
    """Of one that is routed."""
    assert block.routing
    destination, port, source, only_from, traffic_class = block.routing
    heartbeat_s = block.retransmission_ms[1] / 1e3 if block.is_goose else 0
    address = wire_formats.address_of(block)
    return Route(
        block.device.name,
        ethernet.GOOSE if block.is_goose else ethernet.SAMPLED_VALUES,
        address.appid,
        address.mac,
        destination,
        port or PORT,
        Security(routing.security_of(block.substation.document, block.element)),
        source,
        only_from,
        EXPEDITED if traffic_class is None else traffic_class,
        block.device.private(names.FORMAT_PRIVATE) is not None,
        max(_HEARTBEATS * heartbeat_s, _LEAST_SILENCE_S),
    )


def channel_of(
    device: Device,
    own: Iterable[ControlBlock],
    streams: Sequence[ControlBlock],
    subscriptions: Iterable[ControlBlock],
    frequency_hz: int,
) -> Channel:
    """Raises SclError with the first mistake."""
    outward = [its for its in own if attribute(its.element, "datSet") and its.routing]
    inward = [its for its in (*streams, *subscriptions) if its.routing]
    for blocks in (outward, inward):
        first: dict[tuple[bool, int], ControlBlock] = {}
        for block in blocks:
            other = first.setdefault((block.is_goose, block.addressing.appid), block)
            if other is not block:
                message = f"{block.reference} and {other.reference} are routed under one APPID"
                block.fail(f"{message}; give each its own", block.communication)
    forwards = [_forward(its, streams, frequency_hz) for its in outward if not its.is_goose]
    sent, heard = (tuple(map(route_of, blocks)) for blocks in (outward, inward))
    return Channel(sent, heard, tuple(forwards), _own_address(device, [*outward, *inward]))


def _own_address(device: Device, blocks: Iterable[ControlBlock]) -> IPv4Address | None:
    """That of the access point which it sends from, or else of one beside a publisher's."""
    for block in blocks:
        point = block.communication.getparent()
        network = None if point is None else point.getparent()
        for its in (
            () if point is None or network is None else (point, *children(network, "ConnectedAP"))
        ):
            if attribute(its, "iedName") == device.name and (
                address := routing.ip_of(block.substation.document, its)
            ):
                return address
    return None


def _forward(block: ControlBlock, streams: Sequence[ControlBlock], frequency_hz: int) -> Forward:
    privates = children(block.element, "Private")
    named = [dotted(text_of(its)) for its in privates if its.get("type") == names.FORWARDS_PRIVATE]
    known = [dotted(its.reference) for its in streams]
    if not named or named[0] not in known:
        block.fail(
            f'{block.name} forwards no stream of the relay; give it a <Private type="'
            f'{names.FORWARDS_PRIVATE}"> with one of: {", ".join(known[:8]) or "none is bound"}'
        )
    number = known.index(named[0])
    mine, theirs = (
        (its.rate_hz(frequency_hz), [channel[1:] for channel in wire_formats.channels(its)])
        for its in (block, streams[number])
    )
    if mine != theirs:
        differs = "rate" if mine[0] != theirs[0] else "channels and scale factors"
        block.fail(f"{block.name} forwards {named[0]} as it is; give it the same {differs}")
    stream = replace(wire_formats.stream_format(block, frequency_hz), options=StreamOptions())
    return Forward(number, stream, block.reference)


def side_by_side(relays: Sequence[RelayConfig]) -> list[RelayConfig]:
    """For relays in one process: each takes a forwarded stream straight from its merging unit."""
    origins = {
        forward.reference: relay.streams[forward.stream]
        for relay in relays
        for forward in relay.channel.forwards
    }
    return [
        replace(relay, streams=[origins.get(its.reference, its) for its in relay.streams])
        for relay in relays
    ]
