"""GOOSE frames."""

from dataclasses import dataclass, field
from typing import NamedTuple

from processbus import ber, ethernet
from processbus.ber import FrameError
from processbus.ethernet import Address

# The tags of a goosePdu and its fields.
PDU = 0x61
GOCB_REF, TIME_ALLOWED, DAT_SET, GO_ID, T, ST_NUM, SQ_NUM = range(0x80, 0x87)
SIMULATION, CONF_REV, NDS_COM, ENTRIES = range(0x87, 0x8B)
ALL_DATA = 0xAB

_UTC_TIME_BYTES, _FIXED_COUNTER_BYTES = 8, 5

MAX_COUNTER = 2**32 - 1


@dataclass(frozen=True)
class Control:
    """What a GOOSE control block puts in every frame.

    With fixed offsets, `integer_bytes` holds the width of each whole number in its data set.
    """

    address: Address
    gocb_ref: str
    dat_set: str
    go_id: str | None
    conf_rev: int
    integer_bytes: tuple[int, ...] | None = field(default=None, compare=False)


class Message(NamedTuple):
    """`all_data` stays encoded: most frames only repeat it."""

    control: Control
    time_allowed_ms: int
    t: bytes
    st_num: int
    sq_num: int
    entries: int
    all_data: bytes
    simulated: bool = False
    needs_commissioning: bool = False


def encode(message: Message, source: bytes) -> bytes:
    control = message.control

    def counter(tag: int, value: int) -> bytes:
        if control.integer_bytes is None:
            return ber.integer(tag, value)
        return ber.element(tag, value.to_bytes(_FIXED_COUNTER_BYTES))

    fields = (
        ber.element(GOCB_REF, control.gocb_ref.encode()),
        counter(TIME_ALLOWED, message.time_allowed_ms),
        ber.element(DAT_SET, control.dat_set.encode()),
        b"" if control.go_id is None else ber.element(GO_ID, control.go_id.encode()),
        ber.element(T, message.t),
        counter(ST_NUM, message.st_num),
        counter(SQ_NUM, message.sq_num),
        ber.integer(SIMULATION, message.simulated),
        counter(CONF_REV, control.conf_rev),
        ber.integer(NDS_COM, message.needs_commissioning),
        counter(ENTRIES, message.entries),
        ber.element(ALL_DATA, message.all_data),
    )
    apdu = ber.element(PDU, b"".join(fields))
    return ethernet.build(control.address, source, ethernet.GOOSE, apdu, message.simulated)


def decode(frame: bytes) -> Message:
    """Raises FrameError if the frame is malformed."""
    address, simulate_bit, apdu = ethernet.split(frame)
    tag, pdu = next(ber.elements(apdu), (None, b""))
    if tag != PDU:
        raise FrameError("the frame holds no goosePdu")
    fields = dict(ber.elements(pdu))
    try:
        if len(fields[T]) != _UTC_TIME_BYTES:
            raise FrameError("the time stamp has the wrong size")
        control = Control(
            address,
            fields[GOCB_REF].decode(errors="replace"),
            fields[DAT_SET].decode(errors="replace"),
            fields[GO_ID].decode(errors="replace") if GO_ID in fields else None,
            _counter(fields[CONF_REV]),
        )
        return Message(
            control,
            _counter(fields[TIME_ALLOWED]),
            fields[T],
            _counter(fields[ST_NUM]),
            _counter(fields[SQ_NUM]),
            _counter(fields[ENTRIES]),
            fields[ALL_DATA],
            simulate_bit or any(fields.get(SIMULATION, b"")),
            any(fields.get(NDS_COM, b"")),
        )
    except KeyError as missing:
        raise FrameError(f"the mandatory field {missing.args[0]:#x} is absent") from None


def _counter(content: bytes) -> int:
    value = int.from_bytes(content)
    if value > MAX_COUNTER:
        raise FrameError("a counter is wider than 32 bits")
    return value
