import ctypes
import subprocess

import pytest

from ied.live import host_clock
from ied.live.host_clock import ClockQuality
from tests.helpers import tool


@pytest.mark.parametrize(
    ("clock", "flags", "code"),
    [
        (ClockQuality(), 0x3F, 0xF),
        (ClockQuality(False, 16.0), 0x3F, 0xF),
        (ClockQuality(False, 0.05), 0x24, 0x9),  # 2^-4 s is 62 ms
        (ClockQuality(True, 0.0, True), 0x8A, 0),
        (ClockQuality(True, 0.003), 0x08, 0),  # 2^-8 s is 3.9 ms
        (ClockQuality(False, 0.003, has_failed=True), 0x68, 0xF),
    ],
)
def test_the_flags_and_the_comtrade_code(clock, flags, code):
    assert (clock.time_quality, clock.comtrade_code) == (flags, code)


def test_the_kernel_is_read_as_its_header_lays_it_out(tmp_path):
    source = """#include <stddef.h>
        #include <stdio.h>
        #include <sys/timex.h>
        int main(void) { struct timex t = {0};
            printf("%d %zu %zu %zu %zu", adjtimex(&t) != TIME_ERROR, sizeof t,
                offsetof(struct timex, maxerror), offsetof(struct timex, status),
                offsetof(struct timex, tai)); }"""
    subprocess.run(
        [tool("cc"), "-xc", "-", "-o", tmp_path / "a"], input=source.encode(), check=True
    )
    timex = host_clock._Timex
    assert list(map(int, subprocess.check_output([tmp_path / "a"]).split())) == [
        host_clock.clock_quality().is_synchronised,
        ctypes.sizeof(timex),
        *(field.offset for field in (timex.maxerror, timex.status, timex.tai)),
    ]
