"""The UDP sockets of routed GOOSE and SV."""

import errno
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv4Address

from processbus import capabilities
from processbus.link import LinkError
from processbus.routed.routes import Route

# From the Linux headers; Python 3.11 does not export them.
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_MEMINFO = 33, 35, 55
_IP_ADD_SOURCE_MEMBERSHIP, _IP_MULTICAST_ALL = 39, 49
_BUFFER_BYTES, _HOPS = 2 << 20, 64
ANY = IPv4Address(0)


@contextmanager
def _explained(action: str, address: IPv4Address) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        absent = f"give this host the address, as with: ip address add {address}/24 dev eth1"
        remedy = {
            errno.EADDRNOTAVAIL: absent,
            errno.ENODEV: absent if address != ANY else "give the relay's ConnectedAP its IP",
            errno.EADDRINUSE: "stop what uses it, or give the SCL another IP-UDP-PORT",
            errno.EACCES: "run with sudo, or give the SCL an IP-UDP-PORT above 1023",
        }.get(error.errno or 0, "check it with: ip address")
        raise LinkError(f"cannot {action}: {error.strerror}; {remedy}") from None


def _new(stack: ExitStack) -> socket.socket:
    made = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    made.setblocking(False)
    return made


def sender(stack: ExitStack, route: Route, own: IPv4Address, loops: bool) -> socket.socket:
    """With `loops`, other programs on this host hear its multicast."""
    with _explained(f"send from {own}", own):
        made = _new(stack)
        made.bind((str(own), 0))
        made.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, route.traffic_class)
        made.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, _HOPS)
        made.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, own.packed)
        made.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, loops)
    return made


def sockaddr(route: Route) -> bytes:
    return struct.pack("H", socket.AF_INET) + struct.pack(
        ">H4s8x", route.port, route.destination.packed
    )


def enlarge(made: socket.socket) -> None:
    try:
        made.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    except PermissionError:
        made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)


def _listener(stack: ExitStack, route: Route, is_shared: bool) -> socket.socket:
    made = _new(stack)
    made.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    enlarge(made)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, is_shared)
    capabilities.take_up(capabilities.NET_BIND_SERVICE)
    made.bind((str(route.destination), route.port))
    return made


def listeners(
    stack: ExitStack, routes: Sequence[Route], own: IPv4Address
) -> Iterator[tuple[socket.socket, bool]]:
    """For routes of one destination and port; with each, whether it is only for strangers.

    A known sender has a queue of its own, which a flood from elsewhere cannot fill.
    """
    first, to = routes[0], routes[0].destination
    with _explained(f"listen on {to}, UDP port {first.port}", own if to.is_multicast else to):
        common = _listener(stack, first, is_shared=to.is_multicast)
        if to.is_multicast:
            _join(common, to, own, {its.only_from for its in routes})
            yield common, False
            return
        # Only now, so that a second relay at this address is refused.
        common.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sources, apart = {its.source for its in routes}, []
        for source in sorted(filter(None, sources)):
            made = _listener(stack, first, is_shared=True)
            try:
                made.connect((str(source), 0))  # from any port
                apart.append(made)
            except OSError:
                made.close()  # no route leads there yet; the common socket hears it
        for made in (common, *apart):
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)
        yield from ((made, False) for made in apart)
        yield common, len(apart) == len(sources)


def _join(
    made: socket.socket, group: IPv4Address, own: IPv4Address, sources: set[IPv4Address | None]
) -> None:
    made.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
    request = group.packed + own.packed
    if None in sources:
        made.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    else:
        for source in filter(None, sources):
            made.setsockopt(socket.IPPROTO_IP, _IP_ADD_SOURCE_MEMBERSHIP, request + source.packed)


def drops(made: socket.socket) -> int:
    """Datagrams that the host has dropped for want of buffer, since the socket was made."""
    with suppress(OSError, struct.error):
        return int(struct.unpack("9I", made.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[-1])
    return 0
