"""What `vied compose` writes."""

import pytest
import yaml

from tests.helpers import vied


def composed(scd, *options):
    result = vied("compose", scd, "-o", scd.parent / "project", *options)
    assert result.exit_code == 0, result.stderr
    return yaml.safe_load((scd.parent / "project/compose.yaml").read_text())


def test_one_locked_down_container_for_each_relay(scd):
    project = composed(scd)
    assert list(project["services"]) == ["ied-m", "ied-n"]
    assert (scd.parent / "project/station.scd").read_bytes() == scd.read_bytes()
    assert project["networks"]["process-bus"]["internal"]
    for service in project["services"].values():
        assert (service["cap_drop"], service["cap_add"], service["read_only"]) == (
            ["ALL"],
            ["NET_RAW"],
            True,
        )
        assert (
            f"--interface={service['networks']['process-bus']['mac_address']}" in service["command"]
        )
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])


def test_a_physical_testbed(scd):
    lans = "--parent=eth1", "--parent=eth2", "--vlan=10"
    project = composed(
        scd,
        "--network=macvlan",
        *lans,
        "--cpu=2",
        "--cpu=3",
        "--priority=80",
        "--ptp",
        "--mosquitto",
    )
    assert project["networks"]["process-bus-b"]["driver_opts"] == {"parent": "eth2.10"}
    relay = project["services"]["ied-n"]
    assert {"--cpu=3", "--priority=80", "--mqtt=mqtt://mosquitto:1883"} <= set(relay["command"])
    assert relay["ulimits"]["rtprio"] == 80
    ptp = (scd.parent / "project/ptp4l.conf").read_text()
    assert ptp.endswith("boundary_clock_jbod 1\n[eth1]\n[eth2]\n")
    assert "VIED_UNTAGGED: '1'" in (scd.parent / "project/compose.yaml").read_text()

    relay = composed(scd, "--network=host", "--parent=eth1", "--mms-port=10102")["services"][
        "ied-n"
    ]
    assert relay["network_mode"] == "host"
    assert {"--interface=eth1", "--http=127.0.0.1:8082", "--mms=127.0.0.1:10103"} <= set(
        relay["command"]
    )
    assert "eth2.10" in (scd.parent / "project/compose.yaml.1.bak").read_text()


def test_names_stay_text(scd):
    scd.write_text(scd.read_text().replace('"IED_M"', '"ied: #$N"').replace('"IED_N"', '"IED_n"'))
    services = composed(scd, "--image=${HOME}")["services"]
    assert list(services) == ["ied-n", "ied-n-2"]
    assert "ied: #$$N" in services["ied-n"]["command"]
    assert services["ied-n"]["image"] == "$${HOME}"


@pytest.mark.parametrize(
    "options", ["--network=host", "--vlan=3", "--parent=eth0", "--publish=far"]
)
def test_options_that_do_not_fit_write_nothing(scd, options):
    assert vied("compose", scd, "-o", scd.parent / "project", options).exit_code == 2
    assert not (scd.parent / "project").exists()
