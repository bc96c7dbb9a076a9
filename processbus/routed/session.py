"""The datagram of routed GOOSE and SV. Version 2 is written; versions 1 and 2 are read.

Publishers disagree on the lengths in the header, so only the payload's and BER's own are read.
"""

from compiled.kernel import kernel
from compiled.struct import Bytes, Struct
from processbus import ethernet
from processbus.ber import element_at, unsigned
from processbus.routed import cipher
from processbus.routed.cipher import IV_BYTES, Algorithm, Cipher

PORT = 102
DATAGRAM_BYTES = 2048
TRANSPORT, GOOSE, SAMPLED_VALUES = 0x0140, 0xA1, 0xA2
_COMMON_HEADER, _COMMON_HEADER_BYTES, _TRAILER, _PADDING = 0x80, 10, 0x85, 0xAF
_GOOSE_ELEMENT, _SV_ELEMENT = 0x81, 0x82

# Offsets. Version 1 has its two algorithms' codes where version 2 has the key's ID.
_KIND, _HEADER_LENGTH, _COMMON, _SPDU_LENGTH, _NUMBER, _VERSION = 2, 3, 4, 6, 10, 14
_KEY_TIME, _NEXT_KEY, _KEY_ID, _IV_LENGTH, _IV = 16, 20, 22, 26, 27
_V1_CIPHER, _V1_MAC, _V1_KEY_ID, _V1_PAYLOAD_LENGTH = 22, 23, 24, 28
_V1_HMAC_128, _V1_HMAC_256 = 2, 3
# Within an element.
_SIMULATION, _APPID, _APDU_LENGTH, _APDU = 1, 2, 4, 6
_LENGTH_BYTES, _TRAILER_HEAD_BYTES = 4, 2


class Header(Struct):
    """Our IV is the time of sending, in UTC, and then a `salt`. Another sender's means nothing."""

    kind: int
    number: int
    version: int
    key_id: int
    key_time_s: int
    next_key_minutes: int
    sent_ns: int
    salt: int
    iv_bytes: int
    payload_at: int
    payload_end: int
    is_secured: bool


class Element(Struct):
    """One GOOSE or SV message. Its APDU stays in the datagram."""

    ethertype: int
    appid: int
    simulated: bool
    apdu_at: int
    end: int


@kernel
def put(data: Bytes, at: int, size: int, value: int) -> None:
    for n in range(size):
        data[at + n] = value >> 8 * (size - 1 - n) & 0xFF


@kernel
def is_ours(data: Bytes) -> bool:
    """Whether a datagram on any port is meant as routed GOOSE or SV."""
    if len(data) < _IV + _LENGTH_BYTES or unsigned(data, 0, 2) != TRANSPORT:
        return False
    return bool(GOOSE <= data[_KIND] <= SAMPLED_VALUES) and 1 <= unsigned(data, _VERSION, 2) <= 2


@kernel
def read_header(me: Header, data: Bytes, size: int) -> bool:
    """False if it is malformed. Nothing in it can be believed before `verify`."""
    if size < _IV + _LENGTH_BYTES or unsigned(data, 0, 2) != TRANSPORT:
        return False
    me.kind, me.version = unsigned(data, _KIND, 1), unsigned(data, _VERSION, 2)
    me.number, me.key_time_s = unsigned(data, _NUMBER, 4), unsigned(data, _KEY_TIME, 4)
    if me.version == 1:
        me.key_id, me.iv_bytes, length_at = unsigned(data, _V1_KEY_ID, 4), 0, _V1_PAYLOAD_LENGTH
    else:
        me.key_id, me.iv_bytes = unsigned(data, _KEY_ID, 4), unsigned(data, _IV_LENGTH, 1)
        length_at = _IV + me.iv_bytes
    me.payload_at = length_at + _LENGTH_BYTES
    if not (GOOSE <= me.kind <= SAMPLED_VALUES and 1 <= me.version <= 2 and me.payload_at <= size):
        return False
    me.sent_ns = unsigned(data, _IV, 8) if me.iv_bytes == IV_BYTES else 0
    me.payload_end = me.payload_at + unsigned(data, length_at, _LENGTH_BYTES)
    if me.payload_end > size and me.key_id == 0:
        me.payload_end -= _LENGTH_BYTES  # one stack counts the length's own bytes
    me.is_secured = size - me.payload_end > _TRAILER_HEAD_BYTES and me.key_id != 0
    return me.payload_at < me.payload_end <= size


@kernel
def verify(me: Header, key: Cipher, data: Bytes, size: int) -> bool:
    """And decrypt, in place. The key says which algorithm it is, and how long the tag."""
    trailer_at = size - key.tag_bytes - _TRAILER_HEAD_BYTES
    if trailer_at < me.payload_end or data[trailer_at] != _TRAILER:
        return False
    stated_bytes = data[trailer_at + 1]
    if key.encrypts:
        fits = me.iv_bytes == IV_BYTES and trailer_at == me.payload_end
        fits &= stated_bytes == key.tag_bytes
    else:
        # libiec61850 states 16 for either HMAC.
        fits = stated_bytes == key.tag_bytes or stated_bytes == 16
        if me.version == 1:
            code = _V1_HMAC_256 if key.algorithm == Algorithm.HMAC_SHA256_256 else _V1_HMAC_128
            fits &= data[_V1_CIPHER] == 0 and data[_V1_MAC] == code
    tag_at = trailer_at + _TRAILER_HEAD_BYTES
    return bool(fits) and cipher.verify(key, data, _IV, me.payload_at, trailer_at, tag_at)


@kernel
def has_element(data: Bytes, at: int, end: int) -> bool:
    return at < end and data[at] != _PADDING and data[at] != _TRAILER


@kernel
def read_element(me: Element, data: Bytes, at: int, end: int) -> bool:
    """False if it is malformed."""
    if at + _APDU > end or not _GOOSE_ELEMENT <= data[at] <= _SV_ELEMENT:
        return False
    me.ethertype = ethernet.GOOSE if data[at] == _GOOSE_ELEMENT else ethernet.SAMPLED_VALUES
    me.simulated, me.appid = data[at + _SIMULATION] != 0, unsigned(data, at + _APPID, 2)
    me.apdu_at = at + _APDU
    tag, _, me.end = element_at(data, me.apdu_at, end)
    return tag >= 0


@kernel
def as_frame(me: Element, data: Bytes, destination: int, source: int, frame: Bytes) -> int:
    """Write it as it would be on Ethernet, which is what the relay takes. Returns the size."""
    appid_at, apdu_bytes = ethernet.ETHERTYPE_AT + 2, me.end - me.apdu_at
    put(frame, 0, ethernet.MAC_BYTES, destination)
    put(frame, ethernet.MAC_BYTES, ethernet.MAC_BYTES, source)
    put(frame, ethernet.ETHERTYPE_AT, 2, me.ethertype)
    put(frame, appid_at, 2, me.appid)
    put(frame, appid_at + 2, 2, ethernet.HEADER_BYTES + apdu_bytes)
    put(frame, appid_at + 4, 4, ethernet.SIMULATE << 16 if me.simulated else 0)
    apdu_at = appid_at + ethernet.HEADER_BYTES
    for n in range(apdu_bytes):
        frame[apdu_at + n] = data[me.apdu_at + n]
    for n in range(apdu_at + apdu_bytes, ethernet.MIN_FRAME_BYTES):
        frame[n] = 0
    return max(apdu_at + apdu_bytes, ethernet.MIN_FRAME_BYTES)


@kernel
def write(me: Header, frame: Bytes, size: int, data: Bytes) -> int:
    """An Ethernet frame's message as a datagram without a trailer. Returns its size."""
    ethertype, appid_at = ethernet.payload_at(frame, 0, size)
    apdu_at = appid_at + ethernet.HEADER_BYTES
    apdu_bytes = max(min(appid_at + unsigned(frame, appid_at + 2, 2), size) - apdu_at, 0)
    is_goose, length_at = ethertype == ethernet.GOOSE, _IV + me.iv_bytes
    me.payload_at = length_at + _LENGTH_BYTES
    me.payload_end = me.payload_at + _APDU + apdu_bytes
    put(data, 0, 2, TRANSPORT)
    data[_KIND], data[_HEADER_LENGTH] = GOOSE if is_goose else SAMPLED_VALUES, length_at - _COMMON
    data[_COMMON], data[_COMMON + 1] = _COMMON_HEADER, _COMMON_HEADER_BYTES
    put(data, _SPDU_LENGTH, 4, me.payload_end - _NUMBER)
    put(data, _NUMBER, 4, me.number)
    put(data, _VERSION, 2, 2)
    put(data, _KEY_TIME, 4, me.key_time_s)
    put(data, _NEXT_KEY, 2, me.next_key_minutes)
    put(data, _KEY_ID, 4, me.key_id)
    data[_IV_LENGTH] = me.iv_bytes
    if me.iv_bytes:
        put(data, _IV, 8, me.sent_ns)
        put(data, _IV + 8, 4, me.salt)
    put(data, length_at, _LENGTH_BYTES, me.payload_end - me.payload_at)
    at = me.payload_at
    data[at] = _GOOSE_ELEMENT if is_goose else _SV_ELEMENT
    data[at + _SIMULATION] = unsigned(frame, appid_at + 4, 2) & ethernet.SIMULATE != 0
    put(data, at + _APPID, 2, unsigned(frame, appid_at, 2))
    put(data, at + _APDU_LENGTH, 2, apdu_bytes + 2)
    for n in range(apdu_bytes):
        data[at + _APDU + n] = frame[apdu_at + n]
    return me.payload_end


@kernel
def seal(me: Header, key: Cipher, data: Bytes) -> int:
    """Secure what `write` wrote. Returns the new size, or 0 if OpenSSL failed."""
    tag_at = me.payload_end + _TRAILER_HEAD_BYTES
    data[me.payload_end], data[me.payload_end + 1] = _TRAILER, key.tag_bytes
    put(data, _SPDU_LENGTH, 4, tag_at + key.tag_bytes - _NUMBER)
    is_done = cipher.protect(key, data, _IV, me.payload_at, me.payload_end, tag_at)
    return tag_at + key.tag_bytes if is_done else 0
