"""What an SCL control block means on the wire."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from goose import codec
from goose.codec import MAX_COUNTER, Control, Message
from goose.data import Data, Shape, Tag, Value, encode, utc_time
from goose.publisher import time_allowed_ms
from notation import quantities
from processbus import ethernet
from processbus.ethernet import Address
from scl.bindings import basic_values
from scl.controls import ControlBlock
from scl.document import SclError, text_of
from scl.model import Node
from scl.templates import Attribute
from sv_subscriber.codec import CHANNEL_BYTES, StreamFormat, StreamOptions
from sv_subscriber.stream import MAX_CHANNELS, MAX_SV_ID_BYTES

# 9-2LE's counts, for a file that states no scale.
_DEFAULT_SCALE = {"TCTR": 0.001, "TVTR": 0.01}
_ASDU_OVERHEAD_BYTES, _FRAME_OVERHEAD_BYTES = 24, 40
_ETHERNET_HEADER_BYTES, _LONGEST_APDU_BYTES = 14, 60_000
MTU_BYTES = 1500

# The most that a value takes in a GOOSE, without its tag and length.
_CONTENT_BYTES = {
    "BOOLEAN": 1, "Enum": 1, "INT8": 1, "INT16": 2, "INT24": 3, "INT32": 4, "INT64": 8,
    "INT8U": 2, "INT16U": 3, "INT24U": 4, "INT32U": 5, "FLOAT32": 5, "FLOAT64": 9,
    "Quality": 3, "Dbpos": 2, "Tcmd": 2, "Check": 2, "Timestamp": 8, "EntryTime": 6,
}  # fmt: skip
# With fixedOffs, as IEC 61850-8-1 lays them out.
_FIXED_BYTES = {
    "Enum": 2, "INT8": 2, "INT16": 3, "INT24": 4, "INT32": 5, "INT64": 9, "INT128": 17,
    "INT8U": 2, "INT16U": 3, "INT24U": 4, "INT32U": 5,
}  # fmt: skip

_TAGS = {
    "BOOLEAN": Tag.BOOLEAN,
    "Enum": Tag.INTEGER,
    "Array": Tag.ARRAY,
    "Timestamp": Tag.UTC_TIME,
    "EntryTime": Tag.BINARY_TIME,
    "Unicode255": Tag.UNICODE_STRING,
    **dict.fromkeys(("INT8", "INT16", "INT24", "INT32", "INT64", "INT128"), Tag.INTEGER),
    **dict.fromkeys(("INT8U", "INT16U", "INT24U", "INT32U"), Tag.UNSIGNED),
    **dict.fromkeys(("FLOAT32", "FLOAT64"), Tag.FLOAT),
    **dict.fromkeys(("Quality", "Dbpos", "Tcmd", "Check", "TrgOps", "OptFlds"), Tag.BIT_STRING),
    **dict.fromkeys(("Octet6", "Octet16", "Octet64", "EntryID"), Tag.OCTET_STRING),
}


def address_of(block: ControlBlock) -> Address:
    if block.routing:
        mac = ethernet.ROUTED_PREFIX + block.routing.destination.packed
        return Address(mac, block.addressing.appid)
    return Address(*block.addressing)


def goose_control(block: ControlBlock) -> Control:
    widths = None
    if block.has_fixed_offsets:
        kinds = (leaf.basic_type for _, leaf in basic_values(block))
        widths = tuple(_FIXED_BYTES[kind] for kind in kinds if kind in _FIXED_BYTES)
    names = block.reference, block.data_set_reference, block.identifier
    return Control(address_of(block), *names, block.conf_rev, widths)


def goose_payload_bytes(block: ControlBlock) -> int:
    """What the MTU must allow once the counters have grown. Texts count as empty."""

    sizes = _CONTENT_BYTES | (_FIXED_BYTES if block.has_fixed_offsets else {})

    def widest(leaf: Attribute) -> Value:
        return bytes(sizes.get(leaf.basic_type, 0))

    values = b"".join(encode(data_of(member.data, widest)) for member in block.members)
    control = replace(goose_control(block), address=Address(bytes(ethernet.MAC_BYTES), 0))
    allowed_ms = time_allowed_ms(block.retransmission_ms[1])
    counters = MAX_COUNTER, MAX_COUNTER, len(block.members)
    if len(values) > _LONGEST_APDU_BYTES:
        return len(values)
    message = Message(control, allowed_ms, utc_time(0), *counters, values)
    return len(codec.encode(message, bytes(ethernet.MAC_BYTES))) - _ETHERNET_HEADER_BYTES


def shape_of(data: Attribute) -> Shape:
    if data.members:
        return tuple(map(shape_of, data.members))
    return _TAGS.get(data.basic_type, Tag.VISIBLE_STRING)


def data_of(data: Attribute, value_of: Callable[[Attribute], Value]) -> Data:
    if data.members:
        return Data(Tag.STRUCTURE, tuple(data_of(member, value_of) for member in data.members))
    return Data(_TAGS.get(data.basic_type, Tag.VISIBLE_STRING), value_of(data))


class Channel(NamedTuple):
    """A count of n stands for scale·n + offset primary amperes or volts."""

    node: Node
    scale: float
    offset: float


def channels(block: ControlBlock) -> list[Channel]:
    values = basic_values(block)
    types = [data.basic_type for _, data in values]
    if not values or types != ["INT32", "Quality"] * (len(types) // 2):
        block.fail(f"{block.reference} must send each value as INT32, followed by its quality")
    if len(values) > 2 * MAX_CHANNELS:
        block.fail(f"{block.reference} has more than {MAX_CHANNELS} channels; split the stream")
    return [_channel(block, node, data.path.partition(".")[0]) for node, data in values[::2]]


def _channel(block: ControlBlock, node: Node, data_object: str) -> Channel:
    def number(name: str, default: float) -> float:
        stated = node.value(f"{data_object}.sVC.{name}")
        if stated is None or not text_of(stated):
            return default
        message = f"{name} is {text_of(stated)[:40]!r}; give a number such as {default:g}"
        try:
            if abs(value := quantities.number(text_of(stated))) < 1e6:
                return value
        except quantities.NotANumberError:
            pass
        except quantities.QuantityError as error:
            message = f"{name}: {error}"
        raise SclError(block.substation.document.error(stated, message))

    default = _DEFAULT_SCALE.get(node.name.ln_class, 1.0)
    return Channel(node, number("scaleFactor", default) or default, number("offset", 0.0))


def _stream_options(block: ControlBlock, frequency_hz: int) -> StreamOptions:
    wanted, rate_hz = block.optional_fields, block.rate_hz(frequency_hz)
    is_per_cycle = rate_hz != block.rate_hz(1)
    return StreamOptions(
        block.data_set_reference if "dataSet" in wanted else "",
        "refreshTime" in wanted,
        block.rate_hz(1) if "sampleRate" in wanted else 0,
        is_per_cycle,
        "synchSourceId" in wanted,
    )


def stream_format(block: ControlBlock, frequency_hz: int) -> StreamFormat:
    count, sv_id_bytes = len(channels(block)), len(block.identifier.encode())
    if sv_id_bytes > MAX_SV_ID_BYTES:
        block.fail(f"smvID is longer than {MAX_SV_ID_BYTES} characters; shorten it")
    options = _stream_options(block, frequency_hz)
    asdu_bytes = _ASDU_OVERHEAD_BYTES + sv_id_bytes + count * CHANNEL_BYTES + options.size
    if _FRAME_OVERHEAD_BYTES + block.asdus_per_frame * asdu_bytes > ethernet.MAX_FRAME_BYTES:
        block.fail(f"{block.asdus_per_frame} ASDUs do not fit in one frame; lower nofASDU")
    return StreamFormat(
        address_of(block), block.identifier, block.conf_rev, block.rate_hz(frequency_hz),
        count, block.asdus_per_frame, options,
    )  # fmt: skip
