"""GOOSE frames."""

from dataclasses import dataclass, field
from typing import NamedTuple

from processbus import ber, ethernet
from processbus.ber import FrameError
from processbus.ethernet import Address

_PDU = 0x61
_GOCB_REF, _TIME_ALLOWED, _DAT_SET, _GO_ID, _T, _ST_NUM, _SQ_NUM = range(0x80, 0x87)
_SIMULATION, _CONF_REV, _NDS_COM, _ENTRIES = range(0x87, 0x8B)
_ALL_DATA = 0xAB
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
        ber.element(_GOCB_REF, control.gocb_ref.encode()),
        counter(_TIME_ALLOWED, message.time_allowed_ms),
        ber.element(_DAT_SET, control.dat_set.encode()),
        b"" if control.go_id is None else ber.element(_GO_ID, control.go_id.encode()),
        ber.element(_T, message.t),
        counter(_ST_NUM, message.st_num),
        counter(_SQ_NUM, message.sq_num),
        ber.integer(_SIMULATION, message.simulated),
        counter(_CONF_REV, control.conf_rev),
        ber.integer(_NDS_COM, message.needs_commissioning),
        counter(_ENTRIES, message.entries),
        ber.element(_ALL_DATA, message.all_data),
    )
    apdu = ber.element(_PDU, b"".join(fields))
    return ethernet.build(control.address, source, ethernet.GOOSE, apdu, message.simulated)


def decode(frame: bytes) -> Message:
    """Raises FrameError if the frame is malformed."""
    address, simulate_bit, apdu = ethernet.split(frame)
    tag, pdu = next(ber.elements(apdu), (None, b""))
    if tag != _PDU:
        raise FrameError("the frame holds no goosePdu")
    fields = dict(ber.elements(pdu))
    try:
        if len(fields[_T]) != _UTC_TIME_BYTES:
            raise FrameError("the time stamp has the wrong size")
        control = Control(
            address,
            fields[_GOCB_REF].decode(errors="replace"),
            fields[_DAT_SET].decode(errors="replace"),
            fields[_GO_ID].decode(errors="replace") if _GO_ID in fields else None,
            _counter(fields[_CONF_REV]),
        )
        return Message(
            control,
            _counter(fields[_TIME_ALLOWED]),
            fields[_T],
            _counter(fields[_ST_NUM]),
            _counter(fields[_SQ_NUM]),
            _counter(fields[_ENTRIES]),
            fields[_ALL_DATA],
            simulate_bit or any(fields.get(_SIMULATION, b"")),
            any(fields.get(_NDS_COM, b"")),
        )
    except KeyError as missing:
        raise FrameError(f"the mandatory field {missing.args[0]:#x} is absent") from None


def _counter(content: bytes) -> int:
    value = int.from_bytes(content)
    if value > MAX_COUNTER:
        raise FrameError("a counter is wider than 32 bits")
    return value
