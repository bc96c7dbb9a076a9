"""The quality of the host's clock, as the kernel knows it: see adjtimex(2).

GOOSE, MMS and records all take theirs from here.
"""

import ctypes
import math
from dataclasses import dataclass

_TIME_ERROR, _STA_CLOCKERR = 5, 0x1000
# The kernel adds this to its bound each second, so a smaller one does not last.
_LEAST_ERROR_S = 500e-6
_LEAP_SECONDS_KNOWN, _CLOCK_FAILURE, _NOT_SYNCHRONISED, _UNSPECIFIED = 0x80, 0x40, 0x20, 0x1F
_LOCKED, _WITHIN_A_SECOND, _UNRELIABLE = 0x0, 0xA, 0xF


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        *((name, ctypes.c_long) for name in ("offset", "freq", "maxerror", "esterror")),
        ("status", ctypes.c_int),
        ("constant_to_jitter", ctypes.c_long * 8),
        ("shift", ctypes.c_int),
        ("stabil_to_stbcnt", ctypes.c_long * 5),
        ("tai", ctypes.c_int),
        ("reserved", ctypes.c_int * 11),
    )


_adjtimex = ctypes.CDLL(None).adjtimex


@dataclass(frozen=True)
class ClockQuality:
    """`error_s` is the kernel's bound on the clock's error."""

    is_synchronised: bool = False
    error_s: float = math.inf
    knows_leap_seconds: bool = False
    has_failed: bool = False

    @property
    def time_quality(self) -> int:
        """The last byte of an IEC 61850 time stamp. Its accuracy n stands for 2^-n seconds."""
        accuracy = _UNSPECIFIED
        if self.error_s <= 1:
            accuracy = math.floor(-math.log2(max(self.error_s, _LEAST_ERROR_S)))
        return (
            self.knows_leap_seconds * _LEAP_SECONDS_KNOWN
            | self.has_failed * _CLOCK_FAILURE
            | (not self.is_synchronised) * _NOT_SYNCHRONISED
            | accuracy
        )

    @property
    def comtrade_code(self) -> int:
        """tmq_code: locked, or else within a power of ten, from 1 for 1 ns to B for 10 s."""
        if self.has_failed or not (self.is_synchronised or self.error_s <= 10):
            return _UNRELIABLE
        if self.is_synchronised:
            return _LOCKED
        return _WITHIN_A_SECOND + math.ceil(math.log10(max(self.error_s, _LEAST_ERROR_S)))


def clock_quality() -> ClockQuality:
    """One system call, which changes nothing. Where it is forbidden, nothing is known."""
    timex = _Timex()
    if (state := _adjtimex(ctypes.byref(timex))) < 0:
        return ClockQuality()
    return ClockQuality(
        state != _TIME_ERROR,
        timex.maxerror * 1e-6,
        # The offset from TAI is 0 until a time service has set it.
        timex.tai > 0,
        bool(timex.status & _STA_CLOCKERR),
    )
