"""A device's process bus: one interface, or two as a PRP node of IEC 62439-3.

Copies are not dropped here by their sequence numbers, but later by the counters of SV and GOOSE.
That also serves HSR, and needs no table of nodes.
"""

import os
import struct
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct
from processbus import ethernet, ring, system_calls
from processbus.interfaces import is_vlan
from processbus.link import Frames, LinkError
from processbus.packet_socket import PacketSocket
from processbus.ring import MAX_RINGS

SUPERVISION_INTERVAL_NS = 2_000_000_000
_SUPERVISION_MAC = bytes.fromhex("01154e000100")
_VERSION, _DISCARDS_DUPLICATES = 1, 20
_LAN_A = 0xA
# For an interface that lies over a VLAN interface which it cannot see, as in a container.
UNTAGGED_VARIABLE = "VIED_UNTAGGED"


class Sender(Struct):
    count: int
    sockets: Annotated[Ints, MAX_RINGS]
    sequence: int


def _size_field(frame: bytes) -> int:
    """What follows the EtherType, with the trailer."""
    is_tagged = int.from_bytes(frame[12:14]) == ethernet.VLAN
    header = ethernet.ETHERTYPE_AT + 2 + (ethernet.VLAN_TAG_BYTES if is_tagged else 0)
    return len(frame) - header + ethernet.REDUNDANCY_BYTES


def with_trailer(frame: bytes, sequence: int, lan: int) -> bytes:
    lan_and_size = (_LAN_A + lan) << 12 | _size_field(frame)
    return frame + struct.pack(">3H", sequence & 0xFFFF, lan_and_size, ethernet.PRP)


class Lans:
    """Both interfaces send from the first one's address, as PRP requires.

    A VLAN interface adds a tag of its own, so on one, frames leave without theirs.
    """

    def __init__(
        self,
        interfaces: Sequence[str],
        destinations: Iterable[bytes] | None,
        backlog_frames: int = 32_768,
        frame_bytes: int = 0,
    ) -> None:
        if len(set(interfaces)) != len(interfaces) or len(interfaces) > MAX_RINGS:
            raise LinkError("give --interface once, or twice for PRP: LAN A, then LAN B")
        with ExitStack() as stack:
            self.sockets = [
                stack.enter_context(PacketSocket(name, destinations, backlog_frames, frame_bytes))
                for name in interfaces
            ]
            self.close = stack.pop_all().close
        self.is_prp = len(interfaces) > 1
        self.receiver = ring.new_receiver(
            [its.ring for its in self.sockets], self.sockets[0].slot_bytes
        )
        self.sender = Sender(count=len(interfaces))
        self.sender.sockets[: len(interfaces)] = [its.fileno() for its in self.sockets]
        self._supervisions = self._priority = 0
        self._is_untagged = os.environ.get(UNTAGGED_VARIABLE) == "1" or any(
            is_vlan(its.interface) for its in self.sockets
        )

    @property
    def mac(self) -> bytes:
        return self.sockets[0].mac

    def fitted(self, frame: bytes) -> bytes:
        """As it is to be handed to these interfaces, but for any trailer."""
        if self._is_untagged:
            frame, priority = ethernet.without_tag(frame)
            if priority > self._priority:
                self._priority = priority
                for socket in self.sockets:
                    socket.prefer(priority)
        return frame

    def take_drops(self) -> int:
        """Frames that the host dropped or cut since the last call."""
        drops = 0
        for n, socket in enumerate(self.sockets):
            drops += socket.take_drops() + self.receiver.rings[n].cut
            self.receiver.rings[n].cut = 0
        return drops

    def send(self, frame: bytes) -> list[str | None]:
        """Returns, for each interface, why it could not send."""
        problems: list[str | None] = []
        frame = self.fitted(frame)
        if self.is_prp:
            self.sender.sequence += 1
        for lan, socket in enumerate(self.sockets):
            try:
                socket.send(
                    with_trailer(frame, self.sender.sequence, lan) if self.is_prp else frame
                )
                problems.append(None)
            except LinkError as error:
                problems.append(str(error))
        return problems

    def supervision_frame(self) -> bytes:
        """By which other PRP nodes know this one."""
        self._supervisions += 1
        body = struct.pack(
            ">3H2B", ethernet.PRP, _VERSION, self._supervisions & 0xFFFF, _DISCARDS_DUPLICATES, 6
        )
        return (_SUPERVISION_MAC + self.mac + body + self.mac).ljust(
            ethernet.MIN_FRAME_BYTES, b"\0"
        )

    def copies(self, frames: Frames) -> list[Frames]:
        """A batch as each interface is to send it."""
        if self._is_untagged:
            frames = Frames.of([(time_ns, self.fitted(frame)) for time_ns, frame in frames])
        if not self.is_prp:
            return [frames]
        timed, first = list(frames), self.sender.sequence + 1
        self.sender.sequence += len(timed)
        return [
            Frames.of(
                [(t, with_trailer(frame, n, lan)) for n, (t, frame) in enumerate(timed, first)]
            )
            for lan in range(len(self.sockets))
        ]


@kernel
def send_prepared(me: Sender, frame: Bytes, size: int) -> None:
    """On PRP, the frame must end in a trailer already; its sequence and LAN are filled in."""
    me.sequence += 1
    for lan in range(me.count):
        if me.count > 1:
            at = size - ethernet.REDUNDANCY_BYTES
            frame[at], frame[at + 1] = me.sequence >> 8 & 0xFF, me.sequence & 0xFF
            frame[at + 2] = (_LAN_A + lan) << 4 | frame[at + 2] & 0xF
        system_calls.send(me.sockets[lan], frame.ctypes.data, size, 0)
