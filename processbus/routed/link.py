"""A link over UDP. It takes and gives Ethernet frames, so the relay sees no difference."""

import secrets
import time
from collections.abc import Sequence
from contextlib import ExitStack
from ipaddress import IPv4Address

import numpy as np

from processbus import ethernet
from processbus.link import BATCH_FRAMES, Frames, Link, LinkError
from processbus.routed import inlets, outlets, sockets
from processbus.routed.cipher import Cipher, new_cipher
from processbus.routed.gate import MAX_ROUTES, Gate, Refusal
from processbus.routed.inlets import MAX_INLETS, Inlets
from processbus.routed.keys import MAX_AGE_MS, Key, Keys
from processbus.routed.outlets import Outlets
from processbus.routed.routes import Route
from processbus.routed.session import DATAGRAM_BYTES

_NS_PER_MS, _NS_PER_S = 1_000_000, 1_000_000_000
_MOST_MINUTES = 2**15 - 1


class RoutedLink(Link):
    """Sends the frames of the `outward` routes from the address `own`; receives the `inward`.

    The frames of one route keep their order. Those of two routes may pass each other.
    """

    def __init__(
        self,
        outward: Sequence[Route],
        inward: Sequence[Route],
        keys: Keys,
        own: IPv4Address | None = None,
    ) -> None:
        super().__init__(its.mac for its in inward)
        if max(len(outward), len(inward)) > MAX_ROUTES:
            raise LinkError(f"at most {MAX_ROUTES} control blocks are routed each way; use fewer")
        self.outward, self.inward = list(outward), list(inward)
        self.inlets, self.outlets = Inlets(), Outlets(salt=secrets.randbits(32))
        self.outlets.time_at, self._outlets_at = self.outlets.time.address, self.outlets.address
        self._numbers = {(its.mac, its.ethertype, its.appid): n for n, its in enumerate(outward)}
        self._ciphers: dict[Key, Cipher] = {}
        # Where clocks are allowed to differ by more than usual, the sender's may be behind.
        leeway_ns = max(keys.max_age_ms - MAX_AGE_MS, 0) * _NS_PER_MS
        subscribe(self.inlets.gate, inward, time.time_ns() - leeway_ns)
        self.use_keys(keys, time.time())
        with ExitStack() as stack:
            self._open(stack, own or sockets.ANY)
            self._stack = stack.pop_all()
        slots = np.arange(BATCH_FRAMES, dtype=np.int64)
        data = np.zeros(BATCH_FRAMES * DATAGRAM_BYTES, np.uint8)
        self._batch = Frames(data, slots * DATAGRAM_BYTES, slots * 0, slots * 0, 0)

    @classmethod
    def load_kernels(cls) -> None:
        """Or compile them. Nothing is sent."""
        with cls([], [], Keys()) as link:
            link.receive()
            link.outlets.outlets[0].needs_key = True
            frame = np.zeros(ethernet.MIN_FRAME_BYTES, np.uint8)
            outlets.send(link.outlets.address, 0, frame, len(frame))

    def _open(self, stack: ExitStack, own: IPv4Address) -> None:
        places: dict[tuple[IPv4Address, int], list[Route]] = {}
        for route in self.inward:
            places.setdefault((route.destination, route.port), []).append(route)
        self._listeners = [
            its for routes in places.values() for its in sockets.listeners(stack, routes, own)
        ]
        if len(self._listeners) > MAX_INLETS:
            raise LinkError(f"at most {MAX_INLETS} groups, ports and senders are heard; use fewer")
        for listener, is_for_strangers in self._listeners:
            inlets.add(self.inlets, listener.fileno(), is_for_strangers)
        for n, route in enumerate(self.outward):
            outlet, loops = self.outlets.outlets[n], (route.destination, route.port) not in places
            outlet.socket = sockets.sender(stack, route, own, loops).fileno()
            outlet.to[:], outlet.needs_key = list(sockets.sockaddr(route)), bool(route.security)

    def use_keys(self, keys: Keys, now_s: float) -> list[Key | None]:
        """Between two datagrams. Returns the key that each outward route now sends with."""
        valid = keys.valid(now_s)
        # The old ones stay alive until nothing points at them.
        ciphers = {k: self._ciphers.get(k) or new_cipher(k.algorithm, k.secret) for k in valid}
        permit(self.inlets.gate, self.inward, ciphers, keys.max_age_ms)
        chosen = [keys.for_sending(its, now_s) if its.security else None for its in self.outward]
        for n, (route, key) in enumerate(zip(self.outward, chosen, strict=True)):
            outlet = self.outlets.outlets[n]
            outlet.cipher, outlet.header.key_id = (ciphers[key].address, key.id) if key else (0, 0)
            outlet.header.key_time_s = max(key.send_from_s, 1) if key else 0
            waits_s = [its.send_from_s - now_s for its in valid if key and its.serves(route)]
            wait_s = min((its for its in waits_s if its > 0), default=0)
            outlet.header.next_key_minutes = min(-int(-wait_s // 60), _MOST_MINUTES)
        self._ciphers = ciphers
        return chosen

    def send(self, frame: bytes, time_ns: int = 0) -> None:
        """A frame that has no route is left out. One that the host refuses is counted."""
        address = ethernet.split(frame)[0]
        number = self._numbers.get((address.mac, ethernet.ethertype_of(frame), address.appid))
        if number is not None:
            if not ethernet.MIN_FRAME_BYTES <= len(frame) <= ethernet.MAX_FRAME_BYTES:
                raise LinkError(f"a frame of {len(frame)} bytes cannot be sent")
            data = np.frombuffer(bytearray(frame), np.uint8)
            outlets.send(self._outlets_at, number, data, len(frame))

    def receive(self) -> Frames:
        batch = self._batch
        arrays = batch.data, batch.starts, batch.sizes, batch.times_ns
        batch.count = inlets.fill(self.inlets.address, *arrays)
        return batch

    @property
    def refused(self) -> dict[str, int]:
        return refusals(self.inlets.gate)

    @property
    def drops(self) -> int:
        """Datagrams that the host dropped before they could be read."""
        return sum(sockets.drops(listener) for listener, _ in self._listeners)

    def close(self) -> None:
        self.inlets.count, self._numbers = 0, {}
        self._stack.close()


def subscribe(gate: Gate, routes: Sequence[Route], now_ns: int) -> None:
    gate.route_count = len(routes)
    for n, route in enumerate(routes):
        its = gate.routes[n]
        its.ethertype, its.appid = route.ethertype, route.appid
        its.destination = int.from_bytes(route.mac)
        its.needs_key, its.tells_time = bool(route.security), route.tells_time
        its.silence_ns, its.window.latest_ns[:] = round(route.silence_s * _NS_PER_S), now_ns


def permit(
    gate: Gate, routes: Sequence[Route], ciphers: dict[Key, Cipher], max_age_ms: int
) -> None:
    """The caller keeps the ciphers alive."""
    gate.key_count, gate.max_age_ns = len(ciphers), max_age_ms * _NS_PER_MS
    for n, (key, cipher) in enumerate(ciphers.items()):
        served = sum(key.serves(route) << bit for bit, route in enumerate(routes))
        its = gate.keys[n]
        its.key_id, its.cipher, its.routes = key.id, cipher.address, served


def refusals(gate: Gate) -> dict[str, int]:
    return {cause.name.lower(): int(gate.refused[cause]) for cause in Refusal}
