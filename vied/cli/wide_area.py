"""The networks of a container project whose relays are in different substations."""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from ied.config import RelayConfig
from scl.document import SclError

_NARROWEST, _WIDEST = 24, 8


class WideArea(NamedTuple):
    """By relay: its `addresses` there, and the first relay of its substation."""

    subnet: IPv4Network
    addresses: dict[str, IPv4Address]
    substations: dict[str, str]

    @property
    def gateway(self) -> IPv4Address:
        return next(its for its in self.subnet.hosts() if its not in self.addresses.values())


def wide_area_of(relays: Sequence[RelayConfig], file: str) -> WideArea | None:
    addresses = {its.name: its.channel.own for its in relays if its.channel.own}
    if lacking := [its.name for its in relays if its.channel.routes and not its.channel.own]:
        raise SclError(f"{file}: {lacking[0]} is routed; give its ConnectedAP an IP address")
    if not addresses:
        return None
    found = list(addresses.values())
    for prefix in range(_NARROWEST, _WIDEST - 1, -1):
        subnet = IPv4Network((found[0], prefix), strict=False)
        fits = all(subnet.network_address < its < subnet.broadcast_address for its in found)
        if fits and len(set(found)) == len(found) and not subnet.is_loopback:
            return WideArea(subnet, addresses, _substations(relays))
    raise SclError(
        f"{file}: one container network cannot hold {' and '.join(map(str, found))}; "
        "give each relay its own address in one range, as in --routed 10.0.1.5,10.0.2.5"
    )


def _substations(relays: Sequence[RelayConfig]) -> dict[str, str]:
    """Relays that have an Ethernet address in common share a process bus."""
    used = {}
    for relay in relays:
        sent = (its.control.address for its in relay.publications)
        used[relay.name] = relay.destinations | {its.mac for its in sent if not its.is_routed}
    first = {name: name for name in used}
    for n, name in enumerate(used):
        for earlier in (its for its in list(used)[:n] if used[its] & used[name]):
            first = {k: first[earlier] if v == first[name] else v for k, v in first.items()}
    return first
