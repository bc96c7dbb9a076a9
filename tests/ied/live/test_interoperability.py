"""Two other stacks on the same bridge, as publishers to us and as subscribers to us."""

import asyncio

import numpy as np
import pytest

from tests.helpers import fault, only, save
from tests.live import eventually, play, relay
from tests.peers import lib_process_bus, open_process_bus

pytestmark = pytest.mark.parametrize(
    "peer", [lib_process_bus, open_process_bus], ids=["libiec61850", "open61850"]
)


def as_9_2le(waveforms):
    """Milliamperes and tens of millivolts, each group followed by its neutral."""
    columns = []
    for quantity, scale in (("I", 1000), ("V", 100)):
        phases = [waveforms.traces[f"M_{quantity}{letter}"].values * scale for letter in "ABC"]
        columns += [*phases, sum(phases)]
    return np.round(columns).astype(int).T


async def test_their_samples_and_permissive_make_our_trip_which_they_hear(bridge, scd, peer):
    rows = as_9_2le(fault("BG", 0.9, duration_s=0.3)).tolist()
    permit = (
        "IED_NPROT/LLN0$GO$gcbPermit",
        "IED_NPROT/LLN0$dsPermit",
        "IED_N_gcbPermit",
        6,
        "01:0c:cd:01:00:06",
    )
    with peer.hearing_goose("port-tap", "IED_MPROT/LLN0$GO$gcbTrip") as heard:
        async with relay(scd, "M", *(f"--set={its}" for its in only("85-index"))) as m:
            with peer.publishing_goose("port-n", *permit, [True, True, False]):
                await m.until("goose", gocb_ref=permit[0], ok=True)
                await asyncio.to_thread(
                    peer.publish_samples, "port-set", "MU_M", 0x4001, "01:0c:cd:04:00:01", rows
                )
                assert (await m.until("trip"))["by"] == ["85-index"]
                await eventually(lambda: (2, True) in heard)
            stopped = await m.stop()
    assert heard[0] == (1, False)
    assert (m.seen("fault")[0]["type"], m.seen("fault")[0]["direction"]) == ("BG", "forward")
    assert (stopped["lost_samples"], stopped["malformed_frames"]) == (0, 0)


async def test_they_read_our_merging_unit(bridge, scd, tmp_path, peer):
    waveforms = fault(duration_s=0.15)
    with peer.hearing_samples("port-tap", 0x4001) as heard:
        await play(scd, save(waveforms, tmp_path / "f.cfg"))
    expected = as_9_2le(waveforms)
    # libiec61850's socket has a small buffer, and may drop frames behind a Python callback.
    assert len(heard) > 100
    for (sv_id, count), values in heard.items():
        assert sv_id == "MU_M"
        assert values == pytest.approx(expected[count], abs=3)
