"""Users' own functions: in each command, on bad data, and with mistakes in them."""

import cmath
import json
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import yaml

import vied as api
from logic.nameplate import Nameplate, Rotation
from logic.user import catalogue
from testbed.equipment.devices import damaged, station_for
from testbed.grid.phasor_faults import Fault, TwoSources
from testbed.replay.run import replay
from tests.helpers import (
    BOTH,
    PLATE,
    fault,
    first_s,
    healthy,
    of_kind,
    operated,
    replayed,
    run,
    simulated,
    vied,
)
from tests.live import eventually, http, play, relay

EXAMPLES = Path(__file__).parents[2] / "examples"
OVERCURRENT, DIFFERENTIAL = EXAMPLES / "own_overcurrent.py", EXAMPLES / "own_line_differential.py"


@pytest.fixture(autouse=True)
def _forgetting():
    with catalogue.temporarily():
        yield


def plugin(tmp_path, text):
    (path := tmp_path / "mine.py").write_text("import vied\n" + textwrap.dedent(text))
    return path


def test_it_watches_until_it_is_set_to_trip_and_leaves_with_the_command(scd, internal, tmp_path):
    options = scd, internal, "--plugin", OVERCURRENT, "--set=my-50.pickup_a=0.9kA"
    result = replayed(*options)
    assert {its["mode"] for its in result["operates"] if its["function"] == "my-50"} == {"watch"}
    others = [f"--set={name}.mode=off" for name in {its["function"] for its in result["operates"]}]
    alone = replayed(*options, *others, "--set=my-50.mode=trip", "--report", tmp_path / "r.html")
    assert {tuple(its["by"]) for its in alone["trips"]} == {("my-50",)}
    assert vied("replay", scd, internal, "--set=my-50.mode=trip").exit_code == 2


@pytest.mark.parametrize("rotation", list(Rotation))
def test_what_it_sees_is_what_the_sources_drive(rotation):
    seen = {}

    @api.function("probe", compiled=False)
    def probe(now, settings):
        if now.at_plant_end:
            seen.update(i=now.i.copy(), v=now.v.copy(), far=now.far_i.copy(), z=now.z1_ohm)
            seen.update(before=now.i_prefault.copy(), i1=now.i1, i0=now.i0, x=now.v_sample[1])

    plate = Nameplate.estimated(z1_ohm=4 + 56j, rotation=rotation)
    sources, short = TwoSources(plate), Fault("BG", 0.4, 5)
    waveforms = sources.waveforms([(0.1, short)], 0.5)  # a whole number of cycles
    run(waveforms, plate=plate)
    due = sources.phasors(short)
    for key, prefix in (("i", "M_I"), ("before", "M_I"), ("v", "M_V"), ("far", "N_I")):
        assert seen[key] == pytest.approx([due[prefix + letter] for letter in "ABC"], rel=2e-3)
    turn = cmath.rect(1, (1 if rotation == Rotation.ABC else -1) * 2 * cmath.pi / 3)
    i1 = (due["M_IA"] + turn * due["M_IB"] + turn**2 * due["M_IC"]) / 3
    assert (seen["i1"], seen["i0"]) == pytest.approx((i1, sum(seen["i"]) / 3), rel=2e-3)
    assert seen["x"] == pytest.approx(waveforms.traces["M_VB"].values[-1], abs=0.01)
    assert seen["z"] == 4 + 56j


@pytest.mark.parametrize("compiled", [True, False])
def test_state_and_timers_start_afresh_after_bad_data(compiled):
    @api.function(
        "clock", compiled=compiled, wait=api.timer(), hold=api.timer(), left=api.state(5, 2)
    )
    def clock(now, settings, state):
        state.left[1] -= 1
        return api.lasted(state.wait, not api.lingers(state.hold, state.left[1] > 0, 10.0), 50.0)

    gap = ["MU_M:invalid=1,from_s=0.2,until_s=0.25"]
    events = replay(healthy(0.4), damaged(station_for(PLATE), gap))
    times_s = [e.time_ns / 1e9 for e in of_kind(events, "operate", ied="IED_M")]
    # The filter takes 84 samples, the count 4, and the timers 48 and 240.
    assert times_s == pytest.approx([375 / 4800, 0.25 + 375 / 4800], abs=1e-6)


@pytest.mark.parametrize(
    ("damage", "wanted"),
    [("MU_N:invalid=1", {"my-50"}), ("*:smp_synch=0", {"my-50"}), ("MU_M:frozen=true", set())],
)
def test_only_the_loss_of_what_it_reads_blocks_it(damage, wanted):
    api.load_plugin(OVERCURRENT), api.load_plugin(DIFFERENTIAL)
    assert operated(run(fault("ABC", 0.1, 1)), "my-87L") == BOTH
    station = station_for(PLATE, ("my-50.pickup_a=900",))
    events = replay(fault("ABC", 0.1, 1), damaged(station, [f"{damage},from_s=0.05"]))
    at_m = {e.details["function"] for e in of_kind(events, "operate", ied="IED_M")}
    assert at_m & {"my-50", "my-87L"} == wanted


def test_a_bus_and_a_double_circuit():
    @api.function("my-87B")
    def bus(now, settings):
        gross = 0.0
        for n in range(now.feeder_count):
            gross += abs(now.feeders[n].i[0])
        return abs(now.i[0]) > max(300.0, 0.5 * gross)

    @api.function("my-cross")
    def cross(now, settings):
        return abs(now.i[0]) > abs(now.other_i[0]) + 1000

    inside = simulated(network="pv-bus", fault={"type": "AG"}).events
    assert 0.1 < first_s(inside, "my-87B", "F1_CB") < 0.12
    assert not operated(simulated(network="pv-bus", fault={"on": "G2"}).events, "my-87B")
    events = simulated(network="double-circuit", fault={"circuit": 2, "place": 0.8}).events
    assert "N2_CB" in operated(events, "my-cross") <= {"M2_CB", "N2_CB"}


HEAD = '@vied.function("x", a=vied.setting(1.0))\ndef x(now, settings):\n'


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("def (", "mine.py:2: invalid syntax"),
        ("import nothing_here", "mine.py:2: ModuleNotFoundError"),
        ("pass", "mine.py: it declares no function"),
        (
            "@vied.function\ndef x(now, settings): pass",
            "mine.py:2: Error: give the function a name",
        ),
        (HEAD.replace('"x"', '"21-Z1"') + " pass", "mine.py:2: the relay has its own 21-Z1"),
        (HEAD.replace("now, ", "") + " pass", "x must take (now, settings)"),
        (HEAD.replace("vied.setting(1.0)", "1.0") + " pass", "write a=vied.setting"),
        (HEAD + " now.i[0]", "mine.py:2: x must return True or False"),
        (
            HEAD + " return now.i_prefalt[0] == 0",
            "mine.py:4: there is no 'i_prefalt' here; did you",
        ),
        (HEAD + " return open('f') == 1", "compiled=False"),
        (HEAD + " return now.i[int(settings.a) + 2] == 0", "mine.py:4: x raised IndexError"),
    ],
)
def test_a_mistake_is_one_message_with_its_place(scd, internal, tmp_path, text, said):
    result = vied("replay", scd, internal, "--plugin", plugin(tmp_path, text))
    assert (result.exit_code, result.stdout) == (2, "")
    assert said in result.stderr.splitlines()[-1]


async def test_live_one_that_raises_is_switched_off_and_the_rest_protect(
    bridge, scd, internal, tmp_path
):
    faulty = plugin(
        tmp_path,
        """
        def spare(now):
            return 0 if abs(now.i[0]) > 900 else 1

        @vied.function("fragile")
        def fragile(now, settings):
            return 1 / spare(now) < 0
        """,
    )
    options = "--plugin", faulty, "--plugin", OVERCURRENT, "--set=my-50.pickup_a=900"
    async with relay(scd, "M", *options, "--http=0", "--mms=10102") as m:
        await play(scd, internal)
        await m.until("trip")
        await m.until("operate", function="my-50")
        assert (
            "mine.py:8: fragile raised ZeroDivisionError" in (await m.until("warning"))["message"]
        )

        def blocked():
            state = http(m.serves("HTTP") + "api/state")[1]["relays"][0]
            return {its["name"]: its["blocked"] or "" for its in state["functions"]}

        await eventually(lambda: "raised an error" in blocked()["fragile"])
        await m.stop()


def test_what_is_not_compiled_does_not_run_live(scd, tmp_path):
    slow = plugin(tmp_path, HEAD.replace('"x"', '"x", compiled=False') + " pass")
    result = vied("compose", scd, "-o", tmp_path / "project", "--plugin", slow)
    assert (result.exit_code, "mine.py:2: x has compiled=False" in result.stderr) == (2, True)


def test_a_compose_project_carries_the_file(scd, tmp_path):
    options = "--plugin", OVERCURRENT, "--set=my-50.mode=trip"
    assert vied("compose", scd, "-o", tmp_path / "project", *options).exit_code == 0
    service = yaml.safe_load((tmp_path / "project/compose.yaml").read_text())["services"]["ied-m"]
    assert {"--plugin=/etc/vied/plugin-1.py", "--set=my-50.mode=trip"} <= set(service["command"])
    assert "./plugin-1.py:/etc/vied/plugin-1.py:ro,z" in service["volumes"]
    assert (tmp_path / "project/plugin-1.py").read_bytes() == OVERCURRENT.read_bytes()


def test_a_dask_worker_that_never_saw_the_file_scores_it(bridge):
    from distributed import LocalCluster

    command = [sys.executable, "-m", "vied", "campaign", "random", "--random=12", "--json"]
    command += ["--plugin", DIFFERENTIAL]
    here = json.loads(subprocess.check_output(command))
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        there = subprocess.check_output([*command, "--scheduler", cluster.scheduler_address])
    assert json.loads(there) == here
    assert here["functions"]["my-87L"]["tripped"] > 0
