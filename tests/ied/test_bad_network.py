"""Each kind of damage, on a line at full load: no trip, the right alarm, and then ready again."""

import pytest

from goose import codec, data
from ied.engineering.design import design
from ied.engineering.overrides import Overrides
from logic.nameplate import Nameplate, Topology
from processbus.lans import with_trailer
from processbus.link import VIRTUAL_MAC, Frames
from scl.document import parse
from scl.model import Substation
from testbed.equipment.bench import Bench
from testbed.equipment.devices import damaged, equipment_of, station_for
from testbed.equipment.injection import frames_of
from testbed.grid.network import load_network
from testbed.grid.phasor_faults import Fault, TwoSources
from testbed.replay.run import replay
from tests.helpers import (
    BOTH,
    PLATE,
    fault,
    first_s,
    frames,
    of_kind,
    operated,
    run,
    run_frames,
    simulated,
    tripped,
)

MS = 1_000_000
DIFFERENTIAL = "87L-incremental"
LOADED = TwoSources(PLATE, load_pu=1.0)


def sent(waveforms, *damages, mac=VIRTUAL_MAC, equipment=None):
    blocks = frames_of(waveforms, damaged(equipment or station_for(PLATE), damages), mac)
    return [timed for block in blocks for timed in block]


def alarms(events, unit):
    found = {e.details["cause"] for e in of_kind(events, "stream_warning", device=unit, on=True)}
    found |= {"lost" for _ in of_kind(events, "samples_lost", device=unit)}
    reasons = of_kind(events, "stream", device=unit, ok=False) + of_kind(events, "blocked")
    return " ".join([*found, *(e.details["reason"] for e in reasons if e.time_ns > 200 * MS)])


@pytest.mark.parametrize("unit", ["MU_M", "MU_N"])
@pytest.mark.parametrize(
    ("damage", "alarm"),
    [
        ("loss=0.01", "lost"),
        ("loss=0.5", "lost"),
        ("loss=1", "have stopped"),
        ("duplicate=0.3", "duplicated"),
        ("jitter_ms=0.8", "reordered"),
        ("jitter_ms=30", "reordered"),
        ("delay_ms=25", "late"),
        ("delay_ms=400", "have stopped"),
        ("jump=3", "lost"),
        ("jump=20", "check clocks"),
        ("jump=-27", "conflicting"),
        ("jump=1240", "jumps"),
        ("jump=-900", "jumps"),
        ("invalid=0.02", "bad_quality"),
        ("test=true", "bad_quality"),
        ("conf_rev=7", "confRev"),
        ("simulated=true", "simulated"),
        ("smp_synch=0,drift_ppm=9000", "unsynchronised"),
        ("smp_synch=1", "not on one clock"),
        ("drift_ppm=2000", "check clocks"),
    ],
)
def test_damage_to_one_stream(unit, damage, alarm):
    waveforms = LOADED.waveforms([(2.3, Fault("BG", 0.4, 20))], 2.4)
    events = run_frames(sent(waveforms, f"{unit}:{damage},from_s=0.3,until_s=1.3")).events
    assert not [e for e in of_kind(events, "operate") if e.time_ns < 2300 * MS]
    assert alarm in alarms(events, unit)
    assert first_s(events, DIFFERENTIAL, "M_CB") < 2.31
    assert tripped(events) == BOTH


@pytest.mark.parametrize("jump", [13, 40, -20, 80, -160, 2000])
@pytest.mark.parametrize("network", ["two-bus", "double-circuit", "pv-bus"])
def test_a_slipped_counter_and_then_an_external_fault(network, jump):
    event = {
        "type": "ABC",
        "on": "G2" if network == "pv-bus" else "N",
        "at_s": 0.6,
        "lasts_s": 0.1,
        "ohm": 5,
    }
    _, waveforms, _ = simulated(network=network, fault=event, duration_s=0.9, closed_loop=False)
    equipment = station_for(load_network(network).nameplate)
    slipped = damaged(equipment, [f"{equipment.units[0].name}:jump={jump},from_s=0.2"])
    assert not tripped(replay(waveforms, slipped))


@pytest.mark.parametrize("offset", [0, 2, 30, -30, 1000])
@pytest.mark.parametrize("mac", [VIRTUAL_MAC, bytes.fromhex("020000000099")])
def test_a_second_publisher_with_a_fault_of_its_own(offset, mac):
    true = sent(LOADED.waveforms([(1.6, Fault("AG", 0.5, 1))], 1.7))
    other = sent(LOADED.waveforms([(0.0, Fault("ABC", 0.1))], 0.6), f"*:jump={offset}", mac=mac)
    intruding = [(t + 1000, frame) for t, frame in other if b"MU_M" in frame and t > 200 * MS]
    events = run_frames(true + intruding).events
    assert "conflicting" in alarms(events, "MU_M")
    assert 1.6 < of_kind(events, "trip")[0].time_ns / 1e9 < 1.61


def test_without_a_common_clock_local_functions_carry_on():
    events = run_frames(sent(fault("AG", 0.3, 1), "*:smp_synch=0")).events
    assert not operated(events, DIFFERENTIAL)
    assert operated(events, "21-z1") == operated(events, "85-index") == BOTH
    equipment = station_for(Nameplate.estimated(Topology.PARALLEL, length_km=150))
    waveforms = simulated(
        network="double-circuit", fault={"circuit": 2}, closed_loop=False
    ).waveforms
    assert operated(replay(waveforms, damaged(equipment, ["*:smp_synch=0"])), "85-index") == {
        "M2_CB",
        "N2_CB",
    }


def test_one_lost_sample_is_bridged():
    timed = frames(fault())
    lost = [pair for n, pair in enumerate(timed) if n not in (701, 1120, 1157)]
    bench = run_frames(lost)
    assert not of_kind([e for e in bench.events if e.time_ns > 40 * MS], "blocked")
    assert first_s(bench.events, DIFFERENTIAL, "M_CB") == pytest.approx(
        first_s(run(fault()), DIFFERENTIAL, "M_CB"), abs=3e-4
    )
    assert bench.relays[0].streams.total("bridged") == 3


def with_hsr_tag(frame, n):
    return (
        frame[:16]
        + bytes.fromhex("892f")
        + (len(frame) - 12).to_bytes(2)
        + n.to_bytes(2)
        + frame[16:]
    )


@pytest.mark.parametrize("mark", [with_hsr_tag, lambda frame, n: with_trailer(frame, n, 0)])
def test_two_paths_that_each_lose_frames_lose_no_sample(mark):
    timed = [(t, mark(frame, n)) for n, (t, frame) in enumerate(frames(fault()))]
    first = [pair for n, pair in enumerate(timed) if n % 7 != 3 and not 1100 < n < 1500]
    second = [(t + 500_000, frame) for n, (t, frame) in enumerate(timed) if n % 7 == 3 or n > 900]
    bench = run_frames(first + second)
    bench.relays[0].count(0)
    assert bench.relays[0].counters["lost_samples"] == 0
    assert bench.relays[0].counters["sv_frames"] == 2402
    assert not of_kind(bench.events, "stream_warning")
    assert tripped(bench.events) == BOTH


def restreamed(hz, *formats):
    """A line whose two merging units have these rates and ASDU counts."""
    plate = Nameplate.estimated(frequency_hz=hz)
    text = design(plate).decode()
    for rate, asdus in formats:
        usual = 'smpRate="80" smpMod="SmpPerPeriod" nofASDU="1"'
        text = text.replace(usual, f'smpRate="{rate}" smpMod="SmpPerSec" nofASDU="{asdus}"', 1)
    return plate, equipment_of(Substation(parse(text.encode(), "s.scd")), Overrides())


@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize(
    "formats",
    [
        [(4000, 1), (4800, 2)],
        [(4800, 1), (14400, 6)],
        [(12800, 8), (15360, 8)],
        [(5760, 1), (4000, 1)],
        [(14400, 6), (14400, 6)],
        [(4800, 2), (4800, 2)],
    ],
)
def test_the_rates_of_61869_9_in_any_mixture(hz, formats):
    plate, equipment = restreamed(hz, *formats)
    assert not tripped(
        replay(TwoSources(plate).waveforms([(0.97, Fault("ABC", 1.001))], 1.1), equipment)
    )
    events = replay(TwoSources(plate).waveforms([(0.99, Fault("CG", 0.3, 10))], 1.1), equipment)
    assert first_s(events, DIFFERENTIAL, "M_CB") < 0.99 + 0.6 / hz
    assert of_kind(events, "fault", ied="IED_M")[0].details["location_km"] == pytest.approx(
        60, abs=1
    )


def test_with_sim_on_a_simulated_stream_takes_over():
    real = sent(LOADED.waveforms([], 0.4))
    test_set = sent(LOADED.waveforms([(0.25, Fault("AG", 0.5))], 0.4), "*:simulated=true")
    both = real + [(t + 1000, frame) for t, frame in test_set if t > 100 * MS and b"MU_" in frame]
    assert not tripped(run_frames(both).events)
    events = run_frames(both, "device.sim=true").events
    assert tripped(events) == BOTH
    assert of_kind(events, "stream", simulated=True, ok=True)


@pytest.mark.parametrize(
    ("mod", "test_samples", "trips", "quality"),
    [
        ("on", False, True, 0x0000),
        ("on", True, False, 0x0000),
        ("blocked", False, False, 0x0000),
        ("test", True, True, 0x0010),
        ("test", False, True, 0x0010),
        ("test/blocked", True, False, 0x0010),
        ("off", False, False, 0x4000),
    ],
)
def test_behaviours(mod, test_samples, trips, quality):
    equipment = station_for(PLATE, (f"device.mod={mod}",))
    block = "IED_MPROT/LLN0$GO$gcbTrip"
    bench = Bench(equipment.relays, listened_to=[block])
    first, *_ = (p.publisher for p in bench.relays[0].publications)
    bench.feed(Frames.of(sent(fault(), f"*:test={test_samples}")))
    heard = data.decode(codec.decode(first.repeat(first.due_ns)).all_data)
    assert (heard[0].value, heard[1].value.value << 3) == (trips, quality)
    assert bool(tripped(bench.events)) == trips


def test_a_relay_in_service_ignores_the_permissive_of_one_under_test():
    assert operated(run(fault(), "IED_N:device.mod=test"), "85-index") == {"N_CB"}


@pytest.mark.parametrize(
    ("first", "hz"), [(Fault("AG", 0.4, 5), 60), (Fault("ABC", -1, 1), 60), (None, 57)]
)
def test_what_an_outage_cuts_short_leaves_nothing_behind(first, hz):
    second = sent(fault("AG", 0.4, 30))
    later = [(time_ns + 2000 * MS, frame) for time_ns, frame in second if time_ns >= 0]
    events = run_frames(sent(LOADED.waveforms([(0.12, first)], 0.14, hz)) + later).events
    again = [e for e in events if e.time_ns > 2000 * MS]
    fresh_s = first_s(run_frames(second).events, DIFFERENTIAL, "M_CB")
    assert first_s(again, DIFFERENTIAL, "M_CB") - 2 == pytest.approx(fresh_s, abs=1e-6)
