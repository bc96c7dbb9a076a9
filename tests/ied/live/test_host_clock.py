import ctypes
import subprocess

import pytest

from goose import codec
from ied.live import host_clock
from ied.live.host_clock import ClockQuality
from processbus.packet_socket import PacketSocket
from tests.helpers import edit, tool
from tests.live import eventually, play, relay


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


async def test_goose_and_records_show_it(bridge, scd, internal, tmp_path):
    time = '<FCDA ldInst="PROT" lnClass="PTRC" lnInst="1" doName="Tr" daName="t" fc="ST"/>'
    edit(scd, "</DataSet>", f"{time}</DataSet>", after='"dsTrip"')
    clock, data = host_clock.clock_quality(), tmp_path / "data"
    with PacketSocket("port-tap") as tap:
        async with relay(scd, "M", "--data", data) as m:
            await play(scd, internal)
            await m.until("reset")
            (record,) = await eventually(lambda: list(data.glob("*.cfg")))
        frames = []
        while (batch := tap.receive()).count:
            frames += [frame for _, frame in batch if b"gcbTrip" in frame]
    messages = [codec.decode(frame) for frame in frames]
    assert any(its.all_data.startswith(b"\x83\x01\x01") for its in messages)
    # The accuracy, in the low bits, may drift while the test runs.
    flags = {stamp[-1] & 0xE0 for its in messages for stamp in (its.t, its.all_data)}
    assert flags == {clock.time_quality & 0xE0}
    assert record.read_text().splitlines()[-1].startswith(f"{clock.comtrade_code:X},")
