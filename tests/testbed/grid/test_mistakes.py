import json

import pytest

from testbed.grid.scenario import Fault, Scenario, Study
from tests.helpers import vied


def simulate(tmp_path, text, *more):
    (tmp_path / "mine.toml").write_text(text)
    return vied("simulate", tmp_path / "mine.toml", *more)


@pytest.mark.parametrize(
    ("key", "rest"),
    [
        ("fault", ""),
        ("switch", 'name = "M_CB"\nclosed = false'),
        ("swing", 'name = "GRID"\ndegrees = 30'),
        ("fuse", 'channel = "M_VA"'),
    ],
)
def test_an_event_after_the_end_is_named(tmp_path, key, rest):
    result = simulate(tmp_path, f"duration_s = 0.05\n[[{key}]]\nat_s = 100\n{rest}")
    assert f"before {key} no. 1 (at_s = 100); raise duration_s" in result.stderr
    assert "100000" not in result.stdout


def test_a_campaign_counts_no_miss_after_the_end(tmp_path):
    (tmp_path / "plan.toml").write_text("[[sweep]]\nfault.at_s = [0.1, 100, 200]")
    result = vied("campaign", tmp_path / "plan.toml", "--json")
    found = json.loads(result.stdout)
    assert (found["failures"], found["functions"]["whole relay"]["internal"]) == (0, 1)
    assert result.stderr.count("plan.toml: sweep no. 1: the run ends at 0.3 s") == 1


def test_a_breaker_that_closes_after_the_end_is_not_due():
    closing = {"name": "N_CB", "at_s": 1, "closed": True}
    assert not Study.of(Scenario(open=["M_CB", "N_CB"], fault=[{}], switch=[closing])).truth.due


@pytest.mark.parametrize(
    ("line", "place"),
    [
        ('change.PV.control = "solar"', "change.PV.control: it is 'solar'"),
        ("change.line.KM = -1", "change.LINE.km: it is '-1'"),
        ("change.GRID.z1 = [1, -5]", "change.GRID.z1 no. 2"),
        ("change.PV.contrl = 1", "change.PV: there is no key 'contrl'; use control"),
        ("change.LINE.z0m = [9, 9]", "change.LINE: z0m must be well below z0"),
        ('change.PV.name = "GRID"', "change: GRID names two things"),
        ("change.WIND.mw = 1", "cannot change WIND.mw"),
    ],
)
def test_a_bad_change_is_blamed_on_its_own_file(tmp_path, line, place):
    result = simulate(tmp_path, line)
    assert (result.exit_code, f"mine.toml: {place}" in result.stderr) == (2, True), result.stderr
    (tmp_path / "grid.toml").write_text(f'based_on = "two-bus"\n{line}')
    result = simulate(tmp_path, 'network = "grid.toml"\nchange.LOAD.mw = 5')
    assert f"grid.toml: {place}" in result.stderr
    (tmp_path / "plan.toml").write_text(f"[[sweep]]\n{line.replace('= ', '= [')}]")
    assert f"plan.toml: {place}" in vied("campaign", tmp_path / "plan.toml").stderr


def test_spellings_of_types_and_impedances():
    spelt = [Fault(type=its).type for its in ("AC", "acg", "A-G", "BN", "L3-E", "ABCG")]
    assert spelt == ["CA", "CAG", "AG", "BG", "CG", "ABC"]
    network = Study.of(Scenario(change={"GRID.z1": "1.5+j18", "GRID.z0": "10@60"})).network
    assert [*network.source[0].z1, *network.source[0].z0] == pytest.approx([1.5, 18, 5, 8.660254])


def test_networks_that_are_based_on_each_other(tmp_path):
    (tmp_path / "a.toml").write_text('based_on = "b.toml"')
    (tmp_path / "b.toml").write_text('based_on = "a.toml"')
    assert "a.toml: based_on leads round" in simulate(tmp_path, 'network = "a.toml"').stderr
