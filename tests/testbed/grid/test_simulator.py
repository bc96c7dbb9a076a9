import cmath
import json
import math
import shutil
import subprocess
import tomllib

import numpy as np
import pytest

from testbed.grid import reduction
from testbed.grid.network import SYSTEMS, Control, Network
from testbed.grid.phasor_faults import Fault, TwoSources
from testbed.grid.scenario import Scenario, Study
from testbed.grid.simulation import Simulation
from tests.helpers import BOTH, FAULT_TYPES, PLATE, replayed, simulated, tripped, unavailable, vied

QUIET = {"noise": 0}
TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / 3


def samples(count, network=None, **contents):
    scenario = Scenario(**{"instruments": QUIET} | contents)
    study = (
        Study(network, scenario)
        if isinstance(network, Network)
        else Study.of(scenario.model_copy(update={"network": network or "two-bus"}))
    )
    return Simulation(study, 80 * study.network.frequency_hz).take(count)


def phasors(values, group):
    """Of the last cycle; the count of samples must be a whole number of cycles."""
    last = np.array([values[group + letter][-80:] for letter in "ABC"])
    return last @ np.exp(-2j * np.pi * np.arange(80) / 80) * math.sqrt(2) / 80


def pair(z):
    return [z.real, z.imag]


def described(station=None, **parts):
    station = station or {"line": "LINE", "rated_current_a": 1004}
    return Network(frequency_hz=60, kv=230, station=station, **parts)


@pytest.mark.parametrize("kind", FAULT_TYPES)
@pytest.mark.parametrize(("place", "ohm"), [(0.1, 0.5), (0.7, 30)])
def test_steady_fault_currents_against_symmetrical_components(kind, place, ohm):
    grid, base = TwoSources(PLATE), PLATE.base_ohm
    line = {"km": 200, "z1": pair(PLATE.z1_ohm / 200), "z0": pair(PLATE.z0_ohm / 200)}
    line["c1_nf"] = line["c0_nf"] = PLATE.charging_pu / base / (120 * math.pi) / 200 * 1e9
    emf = grid._injections()[0] * grid.plant_pu * base / 132_790.6
    stiff = {"z1": pair(grid.grid_pu * base), "z0": pair(grid.grid_pu * base)}
    network = described(
        line=[
            {"name": "LINE", "ends": ["M", "N"], **line},
            {"name": "NEXT", "ends": ["N", "R"], **line},
        ],
        source=[
            {
                "name": "PLANT",
                "bus": "M",
                "z1": pair(grid.plant_pu * base),
                "z0": pair(grid.plant_zero_pu * base),
                "voltage_pu": abs(emf),
                "angle_deg": math.degrees(cmath.phase(emf)),
            },
            {"name": "GRID", "bus": "N", **stiff},
            {"name": "REMOTE", "bus": "R", **stiff},
        ],
    )
    values = samples(4800, network, fault=[{"type": kind, "place": place, "ohm": ohm}])
    wanted = grid.phasors(Fault(kind, place, ohm))
    for group in ("M_I", "N_I"):
        expected = np.array([abs(wanted[group + letter]) for letter in "ABC"])
        assert abs(abs(phasors(values, group)) - expected).max() < 0.01 * expected.max()


def test_zero_sequence_coupling_by_hand():
    # Fed from M alone, an earth fault on bus N draws 3 E / (2 Z1 + Z0) through both circuits,
    # which are 10 + 60 / 2 ohm and 10 + (180 + 100) / 2 ohm: 3 · 132,791 / 230 = 1732 A.
    line = {
        "name": "LINE",
        "ends": ["M", "N"],
        "km": 100,
        "z1": [0.01, 0.6],
        "z0": [0.1, 1.8],
        "z0m": [0, 1],
    }
    network = described(
        line=[line], source=[{"name": "S", "bus": "M", "z1": [0, 10], "z0": [0, 10]}]
    )
    values = samples(4800, network, fault=[{"on": "N", "ohm": 0}])
    assert 2 * abs(phasors(values, "M1_I")[0]) == pytest.approx(1732, rel=0.002)


def test_a_transient_against_ngspice(tmp_path):
    if not shutil.which("ngspice"):
        unavailable("ngspice is not installed")
    line = {
        "name": "LINE",
        "ends": ["M", "N"],
        "km": 50,
        "z1": [0.05, 0.4],
        "z0": [0.05, 0.4],
        "c1_nf": 100,
        "c0_nf": 100,
    }
    network = described(
        line=[line], source=[{"name": "S", "bus": "M", "z1": [2, 20], "z0": [2, 20]}],
        load=[{"name": "LOAD", "bus": "N", "mw": 100}],
    )  # fmt: skip
    values = samples(720, network, fault=[{"ohm": 40, "at_s": 0.1}], steps_per_sample=16)
    henry, omega = 1 / (120 * math.pi), 20 * 120 * math.pi
    # The phases are uncoupled, so phase A stands alone. An RLC stage is the anti-aliasing filter.
    (tmp_path / "a.cir").write_text(f"""phase A
V1 e 0 SIN(0 {230e3 * math.sqrt(2 / 3)} 60 0 0 90)
R1 e a 2
L1 a s {20 * henry}
Vm s m 0
C1 m 0 1.25u
R2 m b 1.25
L2 b f {10 * henry}
C2 f 0 2.5u
R3 f c 1.25
L3 c n {10 * henry}
C3 n 0 1.25u
R4 n 0 529
S1 f 0 g 0 fault
Vg g 0 PWL(0 0 0.299999 0 0.300001 1)
.model fault sw vt=0.5 ron=40 roff=1e12
H1 x 0 Vm 1
R5 x y {math.sqrt(2)}
L5 y z {1 / omega}
C5 z 0 {1 / omega}
.control
tran 5u 0.35 0.25 5u
wrdata {tmp_path / "a.txt"} v(z)
quit
.endc
.end
""")
    subprocess.run(["ngspice", "-b", tmp_path / "a.cir"], check=True, capture_output=True)
    times_s, amperes = np.loadtxt(tmp_path / "a.txt").T
    theirs = np.interp(np.arange(400, 720) / 4800 + 0.2, times_s, amperes)
    assert abs(values["M_IA"][400:] - theirs).max() < 0.005 * abs(theirs).max()


@pytest.mark.parametrize("control", ["synchronous", "gfl-eu", "gfm"])
def test_halving_the_step_changes_little(control):
    event = {"fault": [{"type": "BCG", "ohm": 5}], "change": {"PV.control": control}}
    coarse, fine = (samples(960, steps_per_sample=steps, **event) for steps in (4, 8))
    for label in ("M_IB", "N_IB"):
        assert np.std(coarse[label] - fine[label]) < 0.01 * abs(fine[label]).max()


@pytest.mark.parametrize("path", sorted(SYSTEMS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_network_starts_steady_and_clears_a_fault(path):
    for values in samples(1600, path.stem).values():
        assert abs(values[-80:] - values[:80]).max() < 0.002 * abs(values).max()
    events, waveforms, _ = simulated(network=path.stem, fault={"ohm": 5})
    opened = {name for name, its in waveforms.positions.items() if not its.closed[-1]}
    assert opened == tripped(events) != set()


@pytest.mark.parametrize("name", reduction.RECIPES)
def test_the_reduced_networks_are_pandapower_s(name):
    stored = tomllib.loads((SYSTEMS / f"{name}.toml").read_text())
    fresh = tomllib.loads(reduction.as_toml(reduction.reduced(reduction.RECIPES[name])))
    for ours, theirs in zip(stored["source"], fresh["source"], strict=True):
        assert ours["z1"] == pytest.approx(theirs["z1"], rel=0.01)
        assert ours["angle_deg"] == pytest.approx(theirs["angle_deg"], abs=0.1)


def at_the_plant(control, kind, ohm):
    """Sequence voltages and currents, per unit, of a 400 MW plant on the relay's own bus."""
    line = {"name": "LINE", "ends": ["M", "N"], "km": 50, "z1": [0.03, 0.3], "z0": [0.1, 0.9]}
    network = described(
        line=[line], source=[{"name": "S", "bus": "N", "z1": [1, 12], "z0": [1, 12]}],
        plant=[{"name": "PV", "bus": "M", "mw": 400, "control": control, "filter_pu": 0.01}],
    )  # fmt: skip
    found = []
    for count in (400, 1440):
        values = samples(count, network, fault=[{"type": kind, "on": "N", "ohm": ohm}])
        v, i = phasors(values, "M_V") / 132_791, phasors(values, "M_I") / 1004
        found.append((TO_SEQUENCES @ v, TO_SEQUENCES @ i, abs(i).max()))
    return found


@pytest.mark.parametrize("control", [c for c in Control if c not in ("synchronous", "wind-3")])
@pytest.mark.parametrize(("kind", "ohm"), [("ABC", 3), ("BC", 1), ("BC", 20)])
def test_converters_hold_their_limit(control, kind, ohm):
    assert at_the_plant(control, kind, ohm)[1][2] < 1.2 * 1.02


def test_the_grid_codes():
    def parts(v, i):
        current = i[1] * abs(v[1]) / v[1]
        return current.real, -current.imag

    (v0, i0, _), (v, i, _) = at_the_plant("gfl-eu", "BC", 20)
    assert abs(i[2]) < 0.01
    assert parts(v, i)[1] - parts(v0, i0)[1] == pytest.approx(
        2 * (abs(v0[1]) - abs(v[1])), abs=0.03
    )

    _, (v, i, _) = at_the_plant("gfl-na", "BC", 20)
    assert abs(i[2]) < 0.01
    assert parts(v, i) == pytest.approx((min(1 / abs(v[1]), 1.2), 0), abs=0.08)

    _, (v, i, _) = at_the_plant("gfl-negative", "BC", 30)
    assert i[2] / v[2] == pytest.approx(2j, abs=0.1)


def test_a_doubly_fed_machine_s_first_peak_and_negative_sequence():
    values = samples(720, fault=[{"type": "BC", "place": 0.1}], change={"PV.control": "wind-3"})
    assert abs(values["M_IB"]).max() > 2 * math.sqrt(2) * 1004


def test_breakers_open_at_a_current_zero():
    _, waveforms, _ = simulated(fault={"type": "ABC"}, instruments=QUIET)
    for letter in "ABC":
        amperes = waveforms.traces[f"N_I{letter}"].values
        assert abs(np.diff(amperes[600:])).max() < 0.12 * abs(amperes).max()
        assert abs(amperes[-400:]).max() < 1


def test_a_ct_saturates_above_its_knee_and_a_cvt_lags_a_collapse():
    def measured(label, **instruments):
        return samples(
            2400, fault=[{"type": "ABC", "place": 0.999, "ohm": 0}], instruments=QUIET | instruments
        )[label]

    true = measured("N_IA")
    rms_a = np.std(true[-80:])
    assert measured("N_IA", saturation=[{"ct": "N", "knee_a": 40 * rms_a}]) == pytest.approx(true)
    assert (
        np.std(measured("N_IA", saturation=[{"ct": "N", "knee_a": rms_a / 4}])[-80:]) < 0.75 * rms_a
    )
    error = abs(measured("N_VB", cvt=True) - measured("N_VB")) / 187_800
    assert error[:470].max() < 0.001 < 0.03 < error[500:540].max() < 0.2


SCENARIO = """format = 1
network = "two-bus"  # Süd
[change]
PV.control = "gfm"
[[fault]]
type = "BG"
place = 0.25
ohm = 7.5
"""


@pytest.mark.parametrize(
    "saved",
    [
        SCENARIO.encode(),
        SCENARIO.replace("\n", "\r\n").encode("utf-8-sig"),
        SCENARIO.replace("\n", "\r").encode("cp1252"),
        SCENARIO.encode("utf-16"),
        SCENARIO.upper().encode(),
        SCENARIO.replace("0.25", "0,25").replace("7.5", '"7,5"').encode(),
    ],
)
def test_a_scenario_however_it_was_saved(tmp_path, saved):
    (tmp_path / "s.toml").write_bytes(saved)
    outcome = json.loads(vied("simulate", tmp_path / "s.toml", "--json").stdout)
    assert outcome["faults"][0]["type"] == "BG"
    assert outcome["faults"][0]["location_km"] == pytest.approx(50, abs=1)
    assert {move["breaker"] for move in outcome["breakers"]} == BOTH


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("0.25", "25", "fault no. 1 place: it is '25'"),
        ("ohm", "ohms", "there is no key 'ohms'; use ohm"),
        ('"BG"', "BG", "line 6"),
        ("two-bus", "three-bus", "give a file or one of"),
        ("PV.", "WIND.", "cannot change WIND.control"),
        ("format = 1", "format = 2", "upgrade vied"),
        ("ohm = 7.5", 'on = "X"', "give one of LINE"),
        ("ohm = 7.5", "ohm = nan", "ohm"),
        ("ohm = 7.5", "ohm = " + "[" * 5000, "nest too deeply"),
        ('PV.control = "gfm"', "PV.mw = 40000", "no steady state"),
    ],
)
def test_a_wrong_scenario(tmp_path, old, new, said):
    (tmp_path / "s.toml").write_text(SCENARIO.replace(old, new))
    result = vied("simulate", tmp_path / "s.toml")
    assert (result.exit_code, said in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize(
    "options",
    [
        ("line", "--kv", 110, "--frequency", 50, "--length-km", 30, "--rated-current", 400),
        ("line", "--length-km", 400, "--source-m", "synchronous"),
        ("parallel",),
        ("bus", "--feeders", 2),
        ("bus", "--feeders", 9),
    ],
)
def test_a_network_is_fitted_to_any_station_and_its_record_replays(tmp_path, options):
    scd, record = tmp_path / "s.scd", tmp_path / "f.cfg"
    vied("new", *options, "-o", scd)
    result = vied("simulate", "--station", scd, "--fault", "CA ohm=2", "--json", "-o", record)
    trips = json.loads(result.stdout)["trips"]
    assert trips == replayed(scd, record)["trips"] != []
