"""Scapy layers for SV and GOOSE, for crafting frames. They share no code with the relay's codecs.

    from testbed.scapy_layers import ASDU, SV
    asdu = ASDU(svID="MU1", smpCnt=7, samples=[(5, 0)] * 8)
    frame = Ether(dst="01:0c:cd:04:00:01") / SV(asdus=[asdu])

A field that is None is left out, but for `length` and the counts, which are then worked out.
"""

import struct
from typing import Any

from scapy.asn1.ber import BER_len_dec, BER_len_enc
from scapy.fields import BitField, Field, PacketListField, ShortField, XShortField
from scapy.layers.l2 import Dot1Q, Ether
from scapy.packet import Packet, bind_layers

_CONSTRUCTED = 0x20
_DATA_TAGS = {
    "array": 0xA1, "structure": 0xA2, "boolean": 0x83, "bits": 0x84, "integer": 0x85,
    "unsigned": 0x86, "float": 0x87, "octets": 0x89, "visible": 0x8A, "binary-time": 0x8C,
    "utf8": 0x90, "utc-time": 0x91,
}  # fmt: skip
_DATA_KINDS = {tag: kind for kind, tag in _DATA_TAGS.items()}


def _wrap(tag: int, content: bytes) -> bytes:
    size = len(content)
    return (
        bytes([tag]) + (bytes([size]) if size < 128 else bytes(BER_len_enc(size, size=0))) + content
    )


def _unwrap(raw: bytes) -> tuple[bytes, bytes]:
    """The content of the first element, and what follows it."""
    size, rest = BER_len_dec(raw[1:])
    return rest[:size], rest[size:]


def _encoded(kind: str, value: Any) -> bytes:
    match kind:
        case "array" | "structure":
            return b"".join(_wrap(_DATA_TAGS[its], _encoded(its, member)) for its, member in value)
        case "boolean":
            return bytes([0xFF if value else 0])
        case "integer" | "unsigned":
            return bytes(value.to_bytes((value + (value < 0)).bit_length() // 8 + 1, signed=True))
        case "float":
            return b"\x08" + struct.pack(">f", value)
        case "bits":
            padded = value + "0" * (-len(value) % 8)
            return bytes([-len(value) % 8]) + int(padded or "0", 2).to_bytes(len(padded) // 8)
        case "visible" | "utf8":
            return str(value).encode()
        case "samples":
            return b"".join(struct.pack(">iI", *channel) for channel in value)
        case "u8" | "u16" | "u32":
            return bytes(value.to_bytes(int(kind[1:]) // 8))
    return bytes(value)


def _decoded(kind: str, raw: bytes) -> Any:
    match kind:
        case "array" | "structure":
            members = []
            while raw:
                its = _DATA_KINDS.get(raw[0], "octets")
                content, raw = _unwrap(raw)
                members.append((its, _decoded(its, content)))
            return members
        case "boolean":
            return any(raw)
        case "integer" | "unsigned" | "u8" | "u16" | "u32":
            return int.from_bytes(raw, signed=kind == "integer")
        case "float":
            return struct.unpack(">f" if len(raw) == 5 else ">d", raw[1:])[0]
        case "bits":
            return "".join(f"{byte:08b}" for byte in raw[1:])[: 8 * len(raw[1:]) - raw[0]]
        case "visible" | "utf8":
            return raw.decode(errors="replace")
        case "samples":
            return list(struct.iter_unpack(">iI", raw))
    return raw


class _Tagged(Field):  # type: ignore[misc]
    """One BER element. `counts` names the list whose length it defaults to."""

    __slots__ = ("counts", "islist", "kind", "tag")

    def __init__(self, name: str, default: Any, tag: int, kind: str, counts: str = "") -> None:
        self.tag, self.kind, self.counts = tag, kind, counts
        self.islist = kind in ("samples", "structure")
        super().__init__(name, default)

    def addfield(self, packet: Any, built: bytes, value: Any) -> bytes:
        if value is None and self.counts:
            value = len(getattr(packet, self.counts))
        return built if value is None else built + _wrap(self.tag, _encoded(self.kind, value))

    def getfield(self, packet: Any, raw: bytes) -> tuple[bytes, Any]:
        if not raw or raw[0] != self.tag:
            packet.default_fields = packet.default_fields | {self.name: None}
            return raw, None
        content, rest = _unwrap(raw)
        return rest, _decoded(self.kind, content)


class _Asdus(PacketListField):  # type: ignore[misc]
    def addfield(self, packet: Any, built: bytes, value: Any) -> bytes:
        return built + _wrap(0xA2, b"".join(_wrap(0x30, bytes(asdu)) for asdu in value))

    def getfield(self, packet: Any, raw: bytes) -> tuple[bytes, Any]:
        (inner, rest), asdus = _unwrap(raw), []
        while inner:
            content, inner = _unwrap(inner)
            asdus.append(ASDU(content))
        return rest, asdus


class ASDU(Packet):  # type: ignore[misc]
    """`samples` are pairs of value and quality."""

    fields_desc = (
        _Tagged("svID", "", 0x80, "visible"),
        _Tagged("datSet", None, 0x81, "visible"),
        _Tagged("smpCnt", 0, 0x82, "u16"),
        _Tagged("confRev", 1, 0x83, "u32"),
        _Tagged("refrTm", None, 0x84, "octets"),
        _Tagged("smpSynch", 2, 0x85, "u8"),
        _Tagged("smpRate", None, 0x86, "u16"),
        _Tagged("samples", [], 0x87, "samples"),
        _Tagged("smpMod", None, 0x88, "u16"),
        _Tagged("gmIdentity", None, 0x89, "octets"),
    )


def _header(appid: int) -> tuple[Any, ...]:
    reserved = BitField("simulate", 0, 1), BitField("reserved1", 0, 15), ShortField("reserved2", 0)
    return XShortField("appid", appid), ShortField("length", None), *reserved


class _Apdu(Packet):  # type: ignore[misc]
    """The fields after the eight bytes of header lie within one more element."""

    pdu_tag = 0

    def post_build(self, built: bytes, payload: bytes) -> bytes:
        body = _wrap(self.pdu_tag, built[8:])
        length = built[2:4] if self.length is not None else struct.pack(">H", 8 + len(body))
        return built[:2] + length + built[4:8] + body + payload

    def pre_dissect(self, raw: bytes) -> bytes:
        return raw[:8] + b"".join(_unwrap(raw[8:]))

    def post_dissect(self, raw: bytes) -> bytes:
        self.raw_packet_cache = None
        return raw

    def extract_padding(self, raw: bytes) -> tuple[bytes, bytes]:
        return b"", raw


class SV(_Apdu):
    pdu_tag = 0x60
    fields_desc = (
        *_header(0x4000),
        _Tagged("noASDU", None, 0x80, "unsigned", "asdus"),
        _Asdus("asdus", [], ASDU),
    )


class GOOSE(_Apdu):
    """`allData` is pairs of kind and value, as in [("boolean", True), ("bits", "01")]."""

    pdu_tag = 0x61
    fields_desc = (
        *_header(0x0001),
        _Tagged("gocbRef", "", 0x80, "visible"),
        _Tagged("timeAllowedToLive", 2000, 0x81, "unsigned"),
        _Tagged("datSet", "", 0x82, "visible"),
        _Tagged("goID", None, 0x83, "visible"),
        _Tagged("t", bytes(8), 0x84, "octets"),
        _Tagged("stNum", 1, 0x85, "unsigned"),
        _Tagged("sqNum", 0, 0x86, "unsigned"),
        _Tagged("simulation", False, 0x87, "boolean"),
        _Tagged("confRev", 1, 0x88, "unsigned"),
        _Tagged("ndsCom", False, 0x89, "boolean"),
        _Tagged("numDatSetEntries", None, 0x8A, "unsigned", "allData"),
        _Tagged("allData", [], 0x8B | _CONSTRUCTED, "structure"),
    )


for _carrier in (Ether, Dot1Q):
    bind_layers(_carrier, SV, type=0x88BA)
    bind_layers(_carrier, GOOSE, type=0x88B8)
