"""The core, on frames that a network has had its way with."""

from functools import cache
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goose import codec
from ied.relay import Relay
from processbus.capture import CaptureWriter
from processbus.link import Frames
from testbed.equipment.bench import Bench
from testbed.equipment.devices import station_for
from testbed.grid.phasor_faults import Fault, TwoSources
from tests.helpers import (
    BOTH,
    PLATE,
    dissect,
    fault,
    frames,
    of_kind,
    only,
    run,
    run_frames,
    tripped,
)

MS = 1_000_000


@cache
def everything_on_the_wire():
    """A fault's frames with some lost, and the GOOSE that the relays sent for it."""
    timed = [pair for n, pair in enumerate(frames(fault())) if n not in (100, 101, 1900)]
    bench, sent = Bench(station_for(PLATE).relays), []
    bench.listeners.append(lambda message, now: sent.append((now, codec.encode(message, bytes(6)))))
    bench.feed(Frames.of(timed))
    return sorted(timed + sent, key=lambda pair: pair[0])


def decisions(cuts):
    timed, sent, events = everything_on_the_wire(), [], []
    relay = Relay(station_for(PLATE).relays[0], sent.append, events.append)
    relay.start(0)
    for first, last in pairwise([0, *sorted(cuts), len(timed)]):
        relay.receive(Frames.of(timed[first:last]), 0)
    return events, sent, relay.counters


@settings(max_examples=40)
@given(st.sets(st.integers(0, 2400), max_size=300))
def test_the_result_is_the_same_however_the_stream_is_cut(cuts):
    whole = decisions([])
    assert of_kind(whole[0], "operate", function="85-index")
    assert decisions(cuts) == whole


def test_one_frame_at_a_time_is_the_same_too():
    assert decisions(range(2400)) == decisions([])


@settings(max_examples=60)
@given(
    st.sampled_from([None, Fault("ABC", -1, 0.5), Fault("BG", 1.05, 1), Fault("CA", -1, 1)]),
    st.lists(
        st.tuples(st.integers(0, 2900), st.integers(1, 400), st.sampled_from("ldqc")), max_size=5
    ),
    st.sampled_from([b"MU_M", b"MU_N", b"MU_"]),
)
def test_damage_never_trips(external, damages, unit):
    timed = frames(TwoSources(PLATE).waveforms([(0.12, external), (0.21, None)], 0.3))
    for first, count, kind in damages:
        for n, (time_ns, frame) in enumerate(timed[first : first + count], first):
            if unit in frame:
                timed[n] = {
                    "l": (time_ns, b""),
                    "d": (time_ns + 20 * MS, frame),
                    "q": (time_ns, frame[:-64] + bytes.fromhex("7000000000000001") + frame[-56:]),
                    "c": (time_ns, frame[:70]),
                }[kind]
    assert not tripped(run_frames(timed).events)


def test_a_gap_blocks_says_why_and_recovers():
    timed = [
        pair
        for pair in frames(fault())
        if not (b"MU_M" in pair[1] and 40 * MS <= pair[0] < 50 * MS)
    ]
    bench = run_frames(timed, *only("85-index"))
    blocked = of_kind(bench.events, "blocked", ied="IED_M", reason="samples are missing or invalid")
    assert any("85-index" in event.details["functions"] for event in blocked)
    assert bench.relays[0].counters["lost_samples"] == 48
    assert tripped(bench.events) == BOTH


def test_local_protection_does_not_wait_for_the_far_stream():
    on_time = frames(fault())
    late = [(t + 8 * MS * (b"MU_N" in frame), frame) for t, frame in on_time]
    first = [
        of_kind(run_frames(f).events, "sent", ied="IED_M", signal="permissive")[0]
        for f in (on_time, late)
    ]
    assert first[0].time_ns == first[1].time_ns


def test_when_the_streams_stop_the_trip_still_resets():
    bench = run_frames(frames(fault(duration_s=0.16)))
    bench.pass_time(3000 * MS)
    assert len(of_kind(bench.events, "reset")) == len(of_kind(bench.events, "trip")) == 2
    assert len(of_kind(bench.events, "stream", ok=False, reason="its samples have stopped")) == 4


def test_a_source_that_never_speaks_is_reported():
    bench = run_frames([])
    bench.pass_time(3000 * MS)
    silent = of_kind(bench.events, "goose", ied="IED_M", ok=False) + of_kind(
        bench.events, "stream", ied="IED_M"
    )
    assert {event.details["device"] for event in silent} == {"M_CB", "MU_M", "MU_N"}


@pytest.mark.parametrize("delay_ms", [2, 10])
def test_the_channel_delay_adds_to_the_trip_time(delay_ms):
    at_once, delayed = (
        of_kind(run(fault(), *only("85-index"), channel_delay_ns=ms * MS), "trip")[-1]
        for ms in (0, delay_ms)
    )
    assert (delayed.time_ns - at_once.time_ns) / MS == pytest.approx(delay_ms, abs=0.25)


def test_wireshark_sees_the_trip_in_a_replay_s_capture(tshark, tmp_path):
    with CaptureWriter(tmp_path / "all.pcapng") as wire:
        run(fault(), wire=wire)
    assert not dissect(tmp_path / "all.pcapng", "_ws.expert || !(sv || goose)", "frame.number")
    states = 'goose.gocbRef == "IED_NPROT/LLN0$GO$gcbTrip" && goose.sqNum == 0'
    trips = [
        row[0].split(",")[0] in ("1", "True")
        for row in dissect(tmp_path / "all.pcapng", states, "goose.boolean")
    ]
    assert trips == [False, True]
