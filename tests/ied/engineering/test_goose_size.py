"""A GOOSE data set must fit a frame, however long the relay has run."""

import json
import re

from processbus.packet_socket import PacketSocket
from tests.helpers import edit, vied
from tests.live import eventually, relay

WHOLE_TRIP = '<FCDA ldInst="PROT" lnClass="PTRC" lnInst="1" doName="Tr" fc="ST"/>'
WHOLE_BYTES = 2 + 4 * 3 + 5 + 10  # a structure of four Booleans, a quality and a time


def grow(scd, members):
    edit(scd, '"dsStatus">', '"dsStatus">' + WHOLE_TRIP * members)
    return json.loads(vied("check", scd, "--json").stdout)


async def test_the_largest_data_set_that_loads_is_sent(bridge, scd):
    clean = scd.read_bytes()
    (error,) = grow(scd, 60)["errors"]
    assert "data set dsStatus of gcbStatus needs" in error["message"]
    assert "gcbStatus" in scd.read_text().splitlines()[error["line"] - 1]
    refused = vied("run", scd, "--ied", "IED_M", "--interface", "port-m")
    assert (refused.exit_code, "dsStatus" in refused.stderr) == (2, True)

    needed = int(re.search(r"needs (\d+)", error["message"])[1])
    surplus = -((1500 - needed) // WHOLE_BYTES)
    scd.write_bytes(clean)
    assert grow(scd, 60 - surplus)["ok"]
    with PacketSocket("port-tap") as tap:
        async with relay(scd, "M"):
            frames = await eventually(lambda: [f for _, f in tap.receive() if b"gcbStatus" in f])
    at = frames[0].index(b"\x88\xb8", 12) + 4  # of the field Length
    # The first frame's counters can grow by 8 bytes, and its time allowed to live by 1.
    assert int.from_bytes(frames[0][at : at + 2]) + 9 == needed - surplus * WHOLE_BYTES
