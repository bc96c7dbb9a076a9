import tomllib

import pytest

import vied
from tests.helpers import vied as command
from tests.testbed.testset import vendor


def written(station, *arguments, **options):
    tests = tomllib.loads(vied.plan(station, *arguments, **options))["test"]
    return {test["name"]: test for test in tests}


def test_limits_come_from_the_settings_and_the_formula(line):
    settings = {"51P.curve": "ieee-very", "51P.multiplier": 2, "21-z2.reach_percent": 150}
    tests = written(line, set=settings | {"87L-percent.slope": 0.5, "51N.mode": "off"})
    # 2 · (19.61 / (5² − 1) + 0.491) = 2.616 s
    (limits,) = tests["IED_M 51P: time at 5 times pickup"]["expect"]
    assert (limits["min_ms"], limits["max_ms"]) == pytest.approx((2485.4, 2747), abs=0.2)
    # 1.05 · 1.5 · |8 + j80|
    assert tests["IED_N 21-z2: BC at 105% of reach"]["impedance"]["ohm"] == "126.63@84.29"
    # d = 0.2 + 0.5 (2 + d), so d = 2.4 pu
    slope = tests["IED_M 87L-percent: 105% of its slope, with 1 pu flowing through"]
    assert slope["states"][1]["M_I"] == f"{1004 * (1 + 1.05 * 2.4):.1f}@0"
    assert not any("51N" in name for name in tests)


@pytest.mark.parametrize("topology", ["line", "parallel", "bus"])
def test_every_function_that_is_on_has_tests(topology):
    station = vied.Station.new(topology)
    settings = station.settings()
    on = {name[:-5] for name, mode in settings.items() if name.endswith(".mode") and mode != "off"}
    assert on <= {name.partition(":")[0].split()[-1] for name in written(station)}


@pytest.mark.parametrize(
    ("part", "wrong"),
    [
        ("51P: pickup", "51P.pickup_pu=1.6"),
        ("21-z1: BC at 95%", "21-z1.reach_percent=74"),
        ("21-z1: BC at 105%", "21-z1.reach_percent=86"),
        ("21-z2: BG at half", "21-z2.delay_ms=350"),
        ("21-z3: load at 105%", "21-z3.load_angle_deg=30"),
        ("21-z3: ABC at 95% of the least load", "21-z3.load_pu=0.45"),
        ("21-z1: AG at a quarter of reach", "21-z1.incremental=false"),
        ("ct-supervision: phase B opens", "ct-supervision.release_pu=0.5"),
        ("ct-supervision: a loss of 105%", "ct-supervision.current_pu=0.09"),
        ("open-pole: pole C", "open-pole.enabled=false"),
        ("87L-percent: 95% of its slope, with 1", "87L-percent.slope=0.35"),
    ],
)
def test_the_acceptance_plan_finds_a_wrong_setting(line, part, wrong):
    plan = vied.plan(line, ied="IED_N")
    (test,) = (its for its in plan.split("\n\n") if part in its)
    test = "\n".join(its for its in test.splitlines() if not its.startswith("chart"))
    assert vied.test(line, test)
    assert vied.test(line, test, set=wrong).tests[0].verdict == "fail"


@pytest.mark.parametrize("topology", ["line", "bus"])
def test_our_relays_pass_the_communication_plan(topology):
    assert vied.test(vied.Station.new(topology, frequency=50), "communication")


def test_a_plan_for_another_vendor_asks_for_what_its_scl_lacks(tmp_path):
    (scd := tmp_path / "acme.scd").write_text(vendor.SCD)
    plan, ratings = tmp_path / "plan.toml", ["--frequency=50", "--kv=110", "--rated-current=600"]
    assert "ACME, SAMU with --ied" in command("plan", scd).stderr
    assert "starter" in command("plan", scd, "--ied=ACME").stderr
    assert "--frequency" in command("plan", scd, "starter", "--ied=ACME").stderr
    assert command("plan", scd, "starter", "--ied=ACME", *ratings, "-o", plan).exit_code == 0
    inputs = {"M_I": "SAMU:1", "M_V": "SAMU:5", "M_CB": "SAMU"}
    assert tomllib.loads(plan.read_text())["inputs"] == inputs
    assert "add --interface" in command("test", scd, plan).stderr
    plan.write_text(plan.read_text().replace("SAMU:5", "SAMU:2"))
    assert "voltages in channels 5, 6, 7, 8" in command("test", scd, plan, "--interface=lo").stderr


@pytest.mark.parametrize(
    ("file", "ied", "stream"),
    [
        ("sel_architect_421_sv_goose.scd", "SEL_421_1", "SEL_421_2"),
        ("open_server_substation.scd", "IED2_PTOC", "IED3_SMV"),
    ],
)
def test_real_files_give_plans_that_are_ready_for_the_wire(shared, file, ied, stream):
    scd = shared / "public/scl" / file
    plan = vied.plan(scd, "communication", ied=ied, frequency=60, kv=230, rated_current=1200)
    assert tomllib.loads(plan)["inputs"] == {"M_I": f"{stream}:1", "M_V": f"{stream}:5"}
    with pytest.raises(vied.Error, match="no-such-port"):
        vied.test(scd, plan, interface="no-such-port")
