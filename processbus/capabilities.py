"""The Linux capabilities of the calling thread. A set of them is a mask of bits."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager

DAC_OVERRIDE, NET_BIND_SERVICE, NET_RAW = 1 << 1, 1 << 10, 1 << 13

_VERSION_3 = 0x20080522
_DROP_FROM_BOUNDING_SET, _NO_NEW_PRIVILEGES = 24, 38


class _Sets(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_uint32) for name in ("effective", "permitted", "inheritable"))


@contextmanager
def _edited() -> Iterator[tuple[_Sets, _Sets]]:
    """Capabilities 0 to 31, and the rest."""
    libc, header = ctypes.CDLL(None, use_errno=True), (ctypes.c_uint32 * 2)(_VERSION_3, 0)
    libc.capget(header, sets := (_Sets * 2)())
    before = bytes(sets)
    yield sets[0], sets[1]
    if bytes(sets) != before and libc.capset(header, sets):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def take_up(wanted: int) -> None:
    """Put those into effect that are permitted."""
    with _edited() as (low, _):
        low.effective |= low.permitted & wanted


@contextmanager
def set_aside() -> Iterator[None]:
    """None is in effect meanwhile."""
    with _edited() as (low, high):
        held, low.effective, high.effective = (low.effective, high.effective), 0, 0
    try:
        yield
    finally:
        with _edited() as (low, high):
            low.effective, high.effective = held


def keep_only(wanted: int) -> None:
    """For good, and for whatever this thread starts: running a program gives none back."""
    prctl = ctypes.CDLL(None).prctl
    prctl.argtypes = [ctypes.c_int, *[ctypes.c_ulong] * 4]
    prctl(_NO_NEW_PRIVILEGES, 1, 0, 0, 0)
    for number in (number for number in range(64) if not wanted >> number & 1):
        prctl(_DROP_FROM_BOUNDING_SET, number, 0, 0, 0)  # only root may
    with _edited() as (low, high):
        low.effective = low.permitted = low.permitted & wanted
        low.inheritable = high.effective = high.permitted = high.inheritable = 0
