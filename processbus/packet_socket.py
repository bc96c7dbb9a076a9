"""A link on a Linux network interface."""

import ctypes
import errno
import mmap
import socket
import struct
from collections.abc import Iterable

import numpy as np

from processbus import bpf, interfaces, ring, system_calls
from processbus.interfaces import interface_name, raw_socket
from processbus.link import BATCH_FRAMES, Frames, Link, LinkError

# From the Linux headers; Python 3.11 does not export them.
_ETH_P_ALL = 0x0003
_SOL_PACKET = 263
_PACKET_ADD_MEMBERSHIP, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 1, 6, 23
_PACKET_RX_RING, _PACKET_COPY_THRESH, _PACKET_VERSION, _TPACKET_V2 = 5, 7, 10, 1
_PACKET_MR_MULTICAST, _PACKET_MR_ALLMULTI, _PACKET_MR_UNICAST = 0, 2, 3
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 26, 33
_ARPHRD_LOOPBACK = 772

_RING_BLOCK_BYTES = 1 << 16
_RECEIVE_BUFFER_BYTES = 16 << 20


class PacketSocket(Link):
    """Hears other programs on the same interface too, so one host can run a whole test.

    `backlog_frames` can wait for the reader; more are dropped, and counted. That holds for
    frames of up to `frame_bytes`, or 446 if that is more; longer ones share the socket's buffer.
    """

    def __init__(
        self,
        interface: str,
        destinations: Iterable[bytes] | None = None,
        backlog_frames: int = 32_768,
        frame_bytes: int = 0,
    ) -> None:
        super().__init__(destinations)
        self._given, self.interface = interface, interface_name(interface)
        self.slot_bytes = ring.slot_bytes_for(frame_bytes)
        self._socket = raw_socket(self.interface)
        try:
            self._map_ring(1 if self.destinations == frozenset() else backlog_frames)
            self._configure()
            self._bind()
        except OSError as error:
            self._socket.close()
            raise LinkError(f"cannot listen on {interface}: {error.strerror}") from None
        self._burst = system_calls.new_burst()
        self._receiver = ring.new_receiver([self.ring], self.slot_bytes)
        slots = np.arange(BATCH_FRAMES, dtype=np.int64)
        data = np.zeros(BATCH_FRAMES * ring.FRAME_BYTES, np.uint8)
        self._batch = Frames(data, slots * ring.FRAME_BYTES, slots * 0, slots * 0, 0)

    def _map_ring(self, frames: int) -> None:
        blocks = -(-frames * self.slot_bytes // _RING_BLOCK_BYTES)
        slots = blocks * _RING_BLOCK_BYTES // self.slot_bytes
        request = struct.pack("4I", _RING_BLOCK_BYTES, blocks, self.slot_bytes, slots)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_COPY_THRESH, 1)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_RX_RING, request)
        self._memory = mmap.mmap(self.fileno(), blocks * _RING_BLOCK_BYTES)
        self.ring = self.fileno(), np.frombuffer(self._memory, np.uint8).ctypes.data, slots

    def _configure(self) -> None:
        # The filter goes on before the socket is bound, so that no foreign frame is queued.
        code = bpf.process_bus_filter(self.destinations)
        buffer = ctypes.create_string_buffer(code)
        program = struct.pack("HP", len(code) // bpf.INSTRUCTION_BYTES, ctypes.addressof(buffer))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BUFFER_BYTES)
        except PermissionError:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        self._socket.setblocking(False)

    def _bind(self) -> None:
        # Bound to one EtherType, a socket would hear neither a bridge port nor local senders.
        self._socket.bind((self.interface, _ETH_P_ALL))
        *_, hardware, self.mac = self._socket.getsockname()
        if hardware == _ARPHRD_LOOPBACK:
            # Loopback shows each frame twice, going out and coming in.
            self._socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        if self.destinations is None:
            self._join(_PACKET_MR_ALLMULTI, b"")
        for mac in self.destinations or ():
            self._join(_PACKET_MR_MULTICAST if mac[0] & 1 else _PACKET_MR_UNICAST, mac)

    def _join(self, kind: int, mac: bytes) -> None:
        request = struct.pack("iHH8s", socket.if_nametoindex(self.interface), kind, len(mac), mac)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, request)

    def keep_bound(self) -> str | None:
        """Bind again if the interface was deleted and made anew. Returns what is wrong with it."""
        try:
            if bound_to := self._socket.getsockname()[0]:
                self.interface = bound_to
            else:
                self.interface = interface_name(self._given)
                self._bind()
                self.clear_error()
            return interfaces.problem_of(self._socket, self.interface)
        except (LinkError, OSError):
            return "it no longer exists; it is used again as soon as it does"

    def prefer(self, priority: int) -> None:
        """For a VLAN interface, which makes the priority of its tag from this."""
        # Only up to 6 needs no privilege.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, min(priority, 6))

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, frame: bytes, time_ns: int = 0) -> None:
        try:
            self._socket.send(frame)
        except OSError as error:
            remedy = f"check it with: ip link show {self.interface}"
            if error.errno == errno.ENETDOWN:
                remedy = f"bring it up with: ip link set {self.interface} up"
            raise LinkError(
                f"cannot send on {self.interface}: {error.strerror}; {remedy}"
            ) from None

    def send_on_time(self, frames: Frames, start_ns: int) -> int:
        """Wait for each frame's time, counted from `start_ns` on the monotonic clock.

        Deadlines are absolute, so a late frame does not delay the rest. Returns the worst delay.
        """
        due_ns = frames.times_ns[: frames.count] + start_ns
        arrays = frames.data, frames.starts, frames.sizes, due_ns
        return system_calls.send_on_time(self._burst.address, self.fileno(), *arrays)

    @property
    def unsent(self) -> int:
        """Frames that `send_on_time` could not send."""
        return self._burst.unsent

    def receive(self) -> Frames:
        batch = self._batch
        arrays = batch.data, batch.starts, batch.sizes, batch.times_ns
        batch.count = ring.fill(self._receiver.address, *arrays)
        if not batch.count:
            self.clear_error()
        return batch

    def clear_error(self) -> None:
        """An interface that went down says so until asked, and delivers again when it is back."""
        self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)

    def take_drops(self) -> int:
        """Frames that the kernel dropped or cut, for want of buffer, since the last call."""
        _, drops = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        cut, self._receiver.rings[0].cut = self._receiver.rings[0].cut, 0
        return int(drops) + cut

    def close(self) -> None:
        self._receiver.count = 0
        self._memory.close()
        self._socket.close()
