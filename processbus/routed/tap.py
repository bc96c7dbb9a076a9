"""A copy of every UDP datagram that reaches this host, beside any relay that listens."""

import socket
import sys
import time
from collections.abc import Iterable
from contextlib import suppress

from processbus import ethernet
from processbus.link import BATCH_FRAMES, Frames, LinkError
from processbus.routed import sockets
from processbus.routed.routes import Route

_ETHERNET_HEADER = bytes(ethernet.ETHERTYPE_AT) + ethernet.IPV4.to_bytes(2)
_LARGEST_BYTES = 65535


class Tap:
    """It joins the routes' multicast groups, and gives frames for an `Unwrapper`."""

    def __init__(self, routes: Iterable[Route]) -> None:
        try:
            self._socket = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
        except OSError as error:
            raise LinkError(f"cannot hear UDP: {error.strerror}; run with sudo") from None
        self._socket.setblocking(False)
        sockets.enlarge(self._socket)
        for group in {its.destination for its in routes if its.destination.is_multicast}:
            for index, _ in socket.if_nameindex():
                request = group.packed + sockets.ANY.packed + index.to_bytes(4, sys.byteorder)
                with suppress(OSError):
                    self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)

    def receive(self) -> Frames:
        timed: list[tuple[int, bytes]] = []
        with suppress(BlockingIOError):
            while len(timed) < BATCH_FRAMES:
                packet = self._socket.recv(_LARGEST_BYTES)
                timed.append((time.time_ns(), _ETHERNET_HEADER + packet))
        return Frames.of(timed)

    def close(self) -> None:
        self._socket.close()
