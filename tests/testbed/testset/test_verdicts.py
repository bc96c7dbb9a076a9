"""Offline: that each verdict comes when it should."""

import pytest

import vied

# 51P at three times its pickup of 1506 A: 0.3 · 0.14 / (3^0.02 − 1) = 1.891 s.
CURVE = """[[test]]
name = "curve"
states = [{ seconds = 0.2, M_V = "132790@0" }, { seconds = 2.0, M_IA = "4518@-60" }]
expect = [{ ied = "IED_M", signal = "51P.operate", min_ms = 1880, max_ms = 1920 }]
"""
FAULT = """prefault_s = 0.3
[[test]]
name = "fault"
fault = "BC place=0.4 ohm=1"
"""


def only(station, plan, *assignments):
    (test,) = vied.test(station, plan, set=assignments).tests
    return test


def expecting(*keys):
    tables = (f'{{ ied = "IED_M", {its} }}' for its in keys)
    return f"expect = [{', '.join(tables)}]\n"


@pytest.mark.parametrize(
    ("setting", "verdict", "words"),
    [
        ("51P.multiplier=0.3", "pass", ""),
        ("51P.multiplier=0.28", "fail", "rose after 17"),
        ("51P.multiplier=0.33", "fail", "did not rise within 2000 ms"),
        ("51P.mode=off", "fail", "did not rise"),
    ],
)
def test_a_relay_set_wrongly_fails(line, setting, verdict, words):
    test = only(line, CURVE, setting)
    assert (test.verdict, words in test.reason) == (verdict, True)


def test_a_blocked_relay_fails_and_one_that_is_off_is_not_secure(line):
    trips, never = expecting('signal = "trip"'), expecting('signal = "trip", never = true')
    assert only(line, FAULT + trips, "device.mod=blocked").verdict == "fail"
    assert only(line, FAULT + never, "device.mod=off").verdict == "not-valid"
    assert only(line, FAULT + never).verdict == "fail"
    assert only(line, FAULT + trips, "device.mod=test").verdict == "pass"


def test_a_signal_that_was_on_already_is_not_timed(line):
    test = only(line, CURVE.replace('M_V = "132790@0"', "M_I = 9000").replace("operate", "start"))
    assert (test.verdict, test.reason) == (
        "not-valid",
        "IED_M 51P.start: was already on before time zero",
    )


def test_a_false_trip_in_an_earlier_state_counts(line):
    states = """states = [{ seconds = 0.3 }, { seconds = 0.1, M_I = 3000 },
                          { seconds = 1, M_I = 0 }, { seconds = 0.1 }]"""
    plan = f'[[test]]\nname = "x"\n{states}\n' + expecting('signal = "trip", never = true')
    assert "rose before time zero" in only(line, plan).reason


def test_a_test_means_nothing_without_the_one_that_it_needs(line):
    plan = FAULT + expecting('signal = "trip"') + '[[test]]\nname = "load"\nneeds = "Fault"\n'
    plan += "states = [{ seconds = 0.1 }]\n" + expecting('signal = "trip", never = true')
    verdicts = vied.test(line, plan, set="device.mod=blocked", only="load")
    assert [its.verdict for its in verdicts.tests] == ["fail", "not-valid"]
    assert vied.test(line, plan)


def test_breakers_follow_the_trips_unless_they_are_stuck(line):
    plan = FAULT + "seconds = 0.6\n" + expecting('signal = "21-z2.operate", never = true')
    plan = plan.replace("IED_M", "IED_N")
    assert only(line, plan).verdict == "pass"
    assert only(line, plan + "stuck = true").verdict == "fail"


def test_a_shot_is_repeated_over_angles(line):
    plan = FAULT + "angles_deg = [0, 45, 90]\nrepeat = 2\n" + expecting('signal = "trip"')
    (found,) = only(line, plan).as_dict()["expect"]
    times_ms = sorted(found["times_ms"])
    assert len(times_ms) == 6
    assert found["least_ms"] == times_ms[0] < times_ms[-1] == found["greatest_ms"]
    assert found["median_ms"] == pytest.approx(times_ms[2])


@pytest.mark.parametrize(("reach", "verdict"), [(80, "pass"), (70, "fail"), (20, "fail")])
def test_a_search_finds_the_boundary(line, reach, verdict):
    plan = """prefault_s = 0.3
    [[test]]
    name = "reach"
    impedance = { at = "N", type = "BC", ohm = "8+80j" }
    search = { from = 30, to = 90, within_percent = 1 }
    expect = [{ ied = "IED_N", signal = "21-z1.operate", min = 61, max = 67.6, max_ms = 100 }]
    """
    test = only(line, plan, f"21-z1.reach_percent={reach}")
    assert test.verdict == verdict
    assert test.expect[0].values == pytest.approx([0.804 * reach] * (reach > 20), rel=0.03)


@pytest.mark.parametrize(("z0_ohm", "boundary_ohm"), [("40+240j", 64.3), ("20+120j", 91.9)])
def test_an_earth_loop_is_that_of_the_z0_given(line, z0_ohm, boundary_ohm):
    """The relay's loop is 2 Z1 + Z0 = 404 Ω at 100%; with half the Z0 it is 282 Ω."""
    plan = f"""prefault_s = 0.3
    [[test]]
    name = "reach"
    impedance = {{ at = "N", type = "AG", ohm = "8+80j", z0_ohm = "{z0_ohm}" }}
    search = {{ from = 30, to = 120, within_percent = 1 }}
    expect = [{{ ied = "IED_N", signal = "21-z1.operate", max_ms = 100 }}]
    """
    assert only(line, plan).expect[0].values == pytest.approx([boundary_ohm], rel=0.04)


@pytest.mark.parametrize(
    "reference",
    ["IED_MPROT/PTRC1.Tr.general", "IED_MPROT/PTRC1$ST$Tr$general", "PROT/PTRC1.Tr", "ptrc1.tr"],
)
def test_a_member_goes_by_its_reference(line, reference):
    trip, member = only(
        line, FAULT + expecting('signal = "trip"', f'signal = "{reference}"')
    ).expect
    assert trip.times_ms == member.times_ms != []


def test_a_signal_that_is_not_published_is_seen_offline_only(line):
    start = line.contents.index(b'<GSEControl name="gcbStart"')
    bare = vied.Station(line.contents[:start] + line.contents[start:].replace(b"datSet=", b"x=", 1))
    plan = FAULT + expecting('signal = "21-z2.start"')
    assert only(bare, plan).expect[0].times_ms == only(line, plan).expect[0].times_ms != []
    with pytest.raises(vied.Error, match=r"plan:5: .*does not publish Z2PDIS1\.Str\.general"):
        vied.test(bare, plan, interface="lo")


def test_simulated_frames_are_followed_only_by_a_relay_that_is_told_to(line):
    plan = "simulated = true\n" + FAULT + expecting('signal = "trip"')
    assert only(line, plan).verdict != "pass"
    assert only(line, plan, "device.sim=true").verdict == "pass"
