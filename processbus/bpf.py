"""The classic BPF program that keeps foreign frames inside the Linux kernel."""

import struct
from collections.abc import Collection

from processbus import ethernet

_LOAD_WORD, _LOAD_HALF, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x28, 0x15, 0x06
INSTRUCTION_BYTES = 8


def _op(code: int, operand: int, skip_if_true: int = 0, skip_if_false: int = 0) -> bytes:
    return struct.pack("HBBI", code, skip_if_true, skip_if_false, operand)


def process_bus_filter(destinations: Collection[bytes] | None) -> bytes:
    """Accept SV and GOOSE, tagged or not, sent to one of `destinations` (None: to anyone)."""
    accept, reject = _op(_RETURN, 0xFFFF), _op(_RETURN, 0)
    program = [
        _op(_LOAD_HALF, ethernet.ETHERTYPE_AT),
        _op(_JUMP_IF_EQUAL, ethernet.VLAN, skip_if_false=1),
        _op(_LOAD_HALF, ethernet.ETHERTYPE_AT + ethernet.VLAN_TAG_BYTES),
        # What an HSR tag carries is left to the decoder.
        _op(_JUMP_IF_EQUAL, ethernet.HSR, skip_if_true=3),
        _op(_JUMP_IF_EQUAL, ethernet.SAMPLED_VALUES, skip_if_true=2),
        _op(_JUMP_IF_EQUAL, ethernet.GOOSE, skip_if_true=1),
        reject,
    ]
    for mac in sorted(destinations or ()):
        program += [
            _op(_LOAD_WORD, 2),
            _op(_JUMP_IF_EQUAL, int.from_bytes(mac[2:]), skip_if_false=3),
            _op(_LOAD_HALF, 0),
            _op(_JUMP_IF_EQUAL, int.from_bytes(mac[:2]), skip_if_false=1),
            accept,
        ]
    return b"".join([*program, accept if destinations is None else reject])
