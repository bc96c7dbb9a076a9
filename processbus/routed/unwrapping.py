"""Captured datagrams of routed GOOSE and SV, as the Ethernet frames that they stand for.

Unlike a relay's gate it has no memory, so it reads a datagram that comes twice or late.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from ipaddress import IPv4Address
from typing import Annotated, Any

import numpy as np

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct, pointer_to
from processbus import ethernet
from processbus.ber import unsigned
from processbus.capture import ethertypes
from processbus.link import Frames
from processbus.routed import session
from processbus.routed.cipher import Cipher, new_cipher
from processbus.routed.gate import MAX_KEYS, Permit
from processbus.routed.keys import Keys
from processbus.routed.routes import Route
from processbus.routed.session import Element, Header

_MOST_SESSIONS = 200
_ROUTED = int.from_bytes(ethernet.ROUTED_PREFIX) << 32
# Offsets in an IPv4 header, and in UDP's.
_TOTAL_LENGTH, _FRAGMENT, _PROTOCOL, _SOURCE, _DESTINATION, _IP_BYTES = 2, 6, 9, 12, 16, 20
_UDP, _OFFSET_MASK, _PORT, _UDP_BYTES = 17, 0x1FFF, 2, 8
# The smallest element has 8 bytes, and becomes a whole frame.
_LEAST_ELEMENT_BYTES = 8


class State(IntEnum):
    PLAIN = 0
    VERIFIED = 1
    UNVERIFIED = 2
    UNSECURED = 3
    ENCRYPTED = 4
    ALTERED = 5
    MALFORMED = 6


_LAST_READ = State.UNVERIFIED
PROBLEMS = {
    State.UNVERIFIED: "are signed with key {key_id}, and read unchecked; give --keys that key",
    State.UNSECURED: "are left out: they are not secured, though the SCL demands it",
    State.ENCRYPTED: "are left out: they are encrypted with key {key_id}; give --keys that key",
    State.ALTERED: "are left out: they fail authentication with key {key_id}",
    State.MALFORMED: "are left out: they are malformed or cut short",
}


class _Datagram(Struct):
    source: int
    destination: int
    port: int
    version: int
    key_id: int
    state: int


class _Reader(Struct):
    key_count: int
    keys: Annotated[Sequence[Permit], MAX_KEYS]
    header: Header
    element: Element
    count: int
    size: int


_cipher_at, _reader_at = pointer_to(Cipher), pointer_to(_Reader)


class Unwrapper:
    """It takes keys that have ended too. What `routes` secure is not read in plain."""

    def __init__(self, keys: Keys | None = None, routes: Iterable[Route] = ()) -> None:
        self._ciphers = {k.id: new_cipher(k.algorithm, k.secret) for k in (keys or Keys()).keys}
        self._me = _Reader(key_count=len(self._ciphers))
        for n, (key_id, cipher) in enumerate(self._ciphers.items()):
            self._me.keys[n].key_id, self._me.keys[n].cipher = key_id, cipher.address
        self._secured = [int(its.destination) << 16 | its.appid for its in routes if its.security]
        self._seen: Counter[tuple[int, ...]] = Counter()

    def unwrapped(self, frames: Frames) -> Frames:
        """The Ethernet frames stay, and whatever else is IPv4 goes. It decrypts in place."""
        is_ip = ethertypes(frames) == ethernet.IPV4
        if not is_ip.any():
            return frames
        rows, plain = np.flatnonzero(is_ip), np.flatnonzero(~is_ip)
        most = int(frames.sizes[rows].sum()) // _LEAST_ELEMENT_BYTES
        data = np.empty(most * ethernet.MIN_FRAME_BYTES, np.uint8)
        sizes, origins, blocks = np.empty((3, most), np.int64)
        found = np.zeros(len(rows), _Datagram.dtype)
        given = frames.data, frames.starts[rows], frames.sizes[rows]
        _unwrap(self._me.address, *given, found, data, sizes, origins, blocks)
        sizes, origins, blocks = (its[: self._me.count] for its in (sizes, origins, blocks))
        is_unsecured = np.isin(blocks, self._secured) & (found["state"][origins] == State.PLAIN)
        found["state"][origins[is_unsecured]] = State.UNSECURED
        self._count(found[found["version"] > 0])

        kept = found["state"][origins] <= _LAST_READ
        starts = len(frames.data) + np.cumsum(sizes) - sizes
        places = np.concatenate([plain, rows[origins[kept]]])
        order = np.argsort(places, kind="stable")
        return Frames(
            np.concatenate([frames.data, data[: self._me.size]]),
            np.concatenate([frames.starts[plain], starts[kept]])[order],
            np.concatenate([frames.sizes[plain], sizes[kept]])[order],
            frames.times_ns[places[order]],
            len(order),
        )

    def _count(self, datagrams: Any) -> None:
        for its, count in Counter(datagrams.tolist()).items():
            if its in self._seen or len(self._seen) < _MOST_SESSIONS:
                self._seen[its] += count

    def forget(self) -> None:
        """Before a file is read again."""
        self._seen.clear()

    @property
    def sessions(self) -> list[dict[str, Any]]:
        """The datagrams so far, by sender, destination, key and what became of them."""
        return [
            {
                "source": str(IPv4Address(source)), "destination": str(IPv4Address(to)),
                "port": port, "version": version, "key_id": key_id,
                "state": State(state).name.lower(), "datagrams": count,
            }
            for (source, to, port, version, key_id, state), count in self._seen.items()
        ]  # fmt: skip

    def problems(self, destination: str = "") -> Iterator[tuple[str, str]]:
        """Each one's state, and its words."""
        for its in self.sessions:
            words = PROBLEMS.get(State[its["state"].upper()])
            if words and destination in ("", its["destination"]):
                about = "{datagrams} datagrams from {source} to {destination} " + words
                yield its["state"], about.format(**its)


@kernel
def _unwrap(
    address: int, data: Bytes, starts: Ints, lengths: Ints, found: Any, out: Bytes, sizes: Ints,
    origins: Ints, blocks: Ints,
) -> None:  # fmt: skip
    """For each frame written to `out`: its size, its datagram, and its destination with APPID."""
    me = _reader_at(address)
    me.count = me.size = 0
    for n in range(len(starts)):
        its, frame = found[n], data[starts[n] : starts[n] + lengths[n]]
        at, end = _udp_payload(its, frame)
        datagram = frame[at:end]
        if not session.is_ours(datagram):
            continue
        its.state = _open(me, its, datagram)
        at, end = me.header.payload_at, me.header.payload_end
        while its.state <= _LAST_READ and session.has_element(datagram, at, end):
            if not session.read_element(me.element, datagram, at, end):
                its.state = State.MALFORMED.value
                break
            to, source = _ROUTED | its.destination, _ROUTED | its.source
            sizes[me.count] = session.as_frame(me.element, datagram, to, source, out[me.size :])
            origins[me.count], blocks[me.count] = n, its.destination << 16 | me.element.appid
            at, me.size, me.count = me.element.end, me.size + sizes[me.count], me.count + 1


@kernel
def _udp_payload(its: _Datagram, frame: Bytes) -> tuple[int, int]:
    """Where it begins and ends."""
    _, ip = ethernet.payload_at(frame, 0, len(frame))
    if ip + _IP_BYTES > len(frame) or frame[ip + _PROTOCOL] != _UDP:
        return 0, 0
    udp = ip + 4 * (unsigned(frame, ip, 1) & 0xF)
    end = min(ip + unsigned(frame, ip + _TOTAL_LENGTH, 2), len(frame))
    if udp + _UDP_BYTES > end or unsigned(frame, ip + _FRAGMENT, 2) & _OFFSET_MASK:
        return 0, 0
    its.source, its.port = unsigned(frame, ip + _SOURCE, 4), unsigned(frame, udp + _PORT, 2)
    its.destination = unsigned(frame, ip + _DESTINATION, 4)
    return udp + _UDP_BYTES, end


@kernel
def _open(me: _Reader, its: _Datagram, datagram: Bytes) -> int:
    header = me.header
    is_whole = session.read_header(header, datagram, len(datagram))
    its.version, its.key_id = header.version, header.key_id
    if not is_whole:
        return State.MALFORMED.value
    if not header.is_secured:
        return State.PLAIN.value
    for n in range(me.key_count):
        if me.keys[n].key_id == header.key_id:
            is_true = session.verify(header, _cipher_at(me.keys[n].cipher), datagram, len(datagram))
            return State.VERIFIED.value if is_true else State.ALTERED.value
    return State.ENCRYPTED.value if header.iv_bytes else State.UNVERIFIED.value
