"""Our own relays, against the plans that their settings give."""

import pytest

import vied


@pytest.mark.parametrize("frequency", [50, 60])
@pytest.mark.parametrize("topology", ["line", "parallel", "bus"])
def test_every_setting_holds(topology, frequency):
    verdicts = vied.test(vied.Station.new(topology, frequency=frequency), "acceptance")
    assert verdicts, [(its.name, its.reason) for its in verdicts.tests if its.verdict != "pass"]
