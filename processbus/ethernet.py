"""The Ethernet framing that SV and GOOSE share."""

import struct
from dataclasses import dataclass

from compiled.kernel import kernel
from compiled.struct import Bytes
from processbus.ber import FrameError, unsigned

GOOSE = 0x88B8
SAMPLED_VALUES = 0x88BA
VLAN, IPV4 = 0x8100, 0x0800
HSR, PRP = 0x892F, 0x88FB

MAC_BYTES = 6
ETHERTYPE_AT = 2 * MAC_BYTES
VLAN_TAG_BYTES, REDUNDANCY_BYTES = 4, 6
MIN_FRAME_BYTES = 60
MAX_FRAME_BYTES = 1518

# After the EtherType: APPID, Length and two reserved words, which Length includes.
HEADER_BYTES = 8
SIMULATE = 0x8000

# Followed by an IPv4 address, it stands for that address in a frame that came or goes by UDP.
ROUTED_PREFIX = b"\xffR"


def mac_text(mac: bytes) -> str:
    if mac.startswith(ROUTED_PREFIX):
        return ".".join(map(str, mac[len(ROUTED_PREFIX) :]))
    return mac.hex("-").upper()


@dataclass(frozen=True)
class Address:
    """Where a control block publishes. With `vlan` None, its frames carry no tag."""

    mac: bytes
    appid: int
    vlan: int | None = None
    priority: int = 4

    @property
    def is_routed(self) -> bool:
        return self.mac.startswith(ROUTED_PREFIX)

    def __str__(self) -> str:
        return f"{mac_text(self.mac)} APPID {self.appid:04X}"


def build(to: Address, source: bytes, ethertype: int, apdu: bytes, simulated: bool) -> bytes:
    tag = b"" if to.vlan is None else struct.pack(">HH", VLAN, to.priority << 13 | to.vlan)
    reserved = SIMULATE if simulated else 0
    header = struct.pack(">5H", ethertype, to.appid, HEADER_BYTES + len(apdu), reserved, 0)
    return (to.mac + source + tag + header + apdu).ljust(MIN_FRAME_BYTES, b"\0")


def without_tag(frame: bytes) -> tuple[bytes, int]:
    """And the priority that its tag had."""
    outer, control = struct.unpack_from(">HH", frame, ETHERTYPE_AT)
    if outer != VLAN:
        return frame, 0
    bare = frame[:ETHERTYPE_AT] + frame[ETHERTYPE_AT + VLAN_TAG_BYTES :]
    return bare.ljust(MIN_FRAME_BYTES, b"\0"), control >> 13


def _ethertype_at(frame: bytes) -> int:
    at = ETHERTYPE_AT
    for tag, size in ((VLAN, VLAN_TAG_BYTES), (HSR, REDUNDANCY_BYTES)):
        at += size if int.from_bytes(frame[at : at + 2]) == tag else 0
    return at


def ethertype_of(frame: bytes) -> int:
    at = _ethertype_at(frame)
    return int.from_bytes(frame[at : at + 2])


def split(frame: bytes) -> tuple[Address, bool, bytes]:
    """A frame's address, its simulate bit and its APDU, without any trailing bytes."""
    try:
        outer, control = struct.unpack_from(">HH", frame, ETHERTYPE_AT)
        at = _ethertype_at(frame) + 2
        appid, length, reserved = struct.unpack_from(">3H", frame, at)
    except struct.error:
        raise FrameError("the frame ends inside its header") from None
    # Some publishers overstate Length. A frame cut short still shows in the APDU's own lengths.
    tag = (control & 0xFFF, control >> 13) if outer == VLAN else ()
    address = Address(frame[:MAC_BYTES], appid, *tag)
    return address, bool(reserved & SIMULATE), frame[at + HEADER_BYTES : at + length]


@kernel
def payload_at(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """The EtherType of the frame in data[start:end] and where its APPID is; 0 if too short."""
    at = start + ETHERTYPE_AT
    if at + VLAN_TAG_BYTES + REDUNDANCY_BYTES + 2 + HEADER_BYTES > end:
        return 0, end
    if unsigned(data, at, 2) == VLAN:
        at += VLAN_TAG_BYTES
    if unsigned(data, at, 2) == HSR:
        at += REDUNDANCY_BYTES
    return unsigned(data, at, 2), at + 2


@kernel
def is_redundant(data: Bytes, start: int, appid_at: int, end: int) -> bool:
    """Whether an HSR tag or a PRP trailer says that a copy travels by another path."""
    if appid_at - start - 2 > ETHERTYPE_AT + VLAN_TAG_BYTES:
        return True
    lsdu_bytes = unsigned(data, end - 4, 2) & 0xFFF
    return unsigned(data, end - 2, 2) == PRP and lsdu_bytes == end - appid_at
