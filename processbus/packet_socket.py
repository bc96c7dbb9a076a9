"""A link on a Linux network interface."""

import ctypes
import errno
import os
import socket
import struct
import sys
from collections.abc import Iterable

import numpy as np

from processbus import bpf, system_calls
from processbus.link import BATCH_FRAMES, Frames, Link, LinkError

# From the Linux headers; Python 3.11 does not export them.
_ETH_P_ALL = 0x0003
_SOL_PACKET = 263
_PACKET_ADD_MEMBERSHIP, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 1, 6, 23
_PACKET_MR_MULTICAST, _PACKET_MR_ALLMULTI, _PACKET_MR_UNICAST = 0, 2, 3
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 26, 33
_ARPHRD_LOOPBACK = 772

_SLOT_BYTES = 2048
_RECEIVE_BUFFER_BYTES = 16 << 20

_IOVEC = np.dtype([("base", np.uintp), ("size", np.uintp)])
_MSGHDR = np.dtype(
    [
        ("name", np.uintp),
        ("name_size", np.uint32),
        ("iov", np.uintp),
        ("iov_count", np.uintp),
        ("control", np.uintp),
        ("control_size", np.uintp),
        ("flags", np.int32),
    ],
    align=True,
)
_MMSGHDR = np.dtype([("header", _MSGHDR), ("size", np.uint32)], align=True)


class PacketSocket(Link):
    """Hears other programs on the same interface too, so one host can run a whole test."""

    def __init__(self, interface: str, destinations: Iterable[bytes] | None = None) -> None:
        super().__init__(destinations)
        self.interface = interface
        self._socket = _open(interface)
        try:
            self._configure()
        except OSError as error:
            self._socket.close()
            raise LinkError(f"cannot listen on {interface}: {error.strerror}") from None

        self._burst = system_calls.new_burst()
        slots = np.arange(BATCH_FRAMES, dtype=np.int64)
        data = np.zeros(BATCH_FRAMES * _SLOT_BYTES, np.uint8)
        self._batch = Frames(data, slots * _SLOT_BYTES, slots * 0, slots * 0, 0)
        self._vectors = np.zeros(BATCH_FRAMES, _IOVEC)
        self._vectors["base"] = data.ctypes.data + self._batch.starts
        self._vectors["size"] = _SLOT_BYTES
        self._messages = np.zeros(BATCH_FRAMES, _MMSGHDR)
        self._messages["header"]["iov"] = self._vectors.ctypes.data + slots * _IOVEC.itemsize
        self._messages["header"]["iov_count"] = 1
        self._received_sizes = self._messages["size"]
        self._recvmmsg = ctypes.CDLL(None, use_errno=True).recvmmsg
        messages = ctypes.c_void_p(self._messages.ctypes.data)
        self._arguments = (self.fileno(), messages, BATCH_FRAMES, int(socket.MSG_DONTWAIT), None)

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
        # Bound to one EtherType, a socket would hear neither a bridge port nor local senders.
        self._socket.bind((self.interface, _ETH_P_ALL))
        self._socket.setblocking(False)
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
        count = self._recvmmsg(*self._arguments)
        if count < 0:
            count, code = 0, ctypes.get_errno()
            # An interface that went down says so once, and delivers again when it is back.
            if code not in (errno.EAGAIN, errno.EINTR, errno.ENETDOWN):
                raise LinkError(f"cannot receive on {self.interface}: {os.strerror(code)}")
        self._batch.sizes[:count] = self._received_sizes[:count]
        self._batch.count = count
        return self._batch

    def take_drops(self) -> int:
        """Frames that the kernel dropped, for want of buffer, since the last call."""
        _, drops = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        return int(drops)

    def close(self) -> None:
        self._socket.close()


def _open(interface: str) -> socket.socket:
    if sys.platform != "linux":
        raise LinkError("a live process bus needs Linux; here, use 'vied replay' or 'vied demo'")
    known = [name for _, name in socket.if_nameindex()]
    if interface not in known:
        raise LinkError(
            f"there is no network interface {interface!r}; "
            f"give --interface one of: {', '.join(known)}"
        )
    try:
        return socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    except PermissionError:
        raise LinkError(
            f"opening {interface} needs the CAP_NET_RAW capability; run with sudo, "
            "or start the container with --cap-add NET_RAW"
        ) from None
