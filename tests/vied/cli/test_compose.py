"""What `vied compose` writes."""

import re
import shlex

import pytest
import yaml

from processbus.routed import keys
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


def test_two_substations_and_a_wide_area_network_with_keys_as_a_secret(routed_scd):
    project, folder = composed(routed_scd, "--simulator"), routed_scd.parent / "project"
    joined = {name: set(its["networks"]) - {"station"} for name, its in project["services"].items()}
    assert joined == {
        "ied-m": {"substation-1", "wide-area"},
        "ied-n": {"substation-2", "wide-area"},
        "simulator": {"substation-1", "substation-2"},
    }
    assert project["networks"]["wide-area"]["ipam"]["config"][0]["subnet"] == "10.0.0.0/22"
    assert project["services"]["ied-n"]["networks"]["wide-area"] == {"ipv4_address": "10.0.2.5"}
    assert [its.get("secrets") for its in project["services"].values()] == [
        ["keys"],
        ["keys"],
        None,
    ]
    first = keys.load(file := folder / project["secrets"]["keys"]["file"])
    assert file.parent.stat().st_mode & 0o777 == 0o700
    others = [its.read_text() for its in folder.rglob("*.*") if its != file]
    assert not any(key.secret.hex() in text for key in first.keys for text in others)

    composed(routed_scd)
    assert keys.load(file) == first
    inode = file.stat().st_ino
    assert vied("keys", routed_scd, "-o", file).exit_code == 0
    assert (file.stat().st_ino, file.stat().st_mode & 0o004) == (inode, 0o004)
    own = folder / "own"
    assert vied("keys", routed_scd, "-o", own).exit_code == 0
    composed(routed_scd, "--keys", own)
    assert keys.load(file) == keys.load(own)


@pytest.mark.parametrize("addresses", ["10.0.1.5,192.168.0.5", "127.0.0.2,127.0.0.3"])
def test_addresses_that_no_container_network_holds(tmp_path, addresses):
    vied("new", "line", "--routed", addresses, "-o", tmp_path / "a.scd")
    result = vied("compose", tmp_path / "a.scd", "-o", tmp_path / "project")
    assert (result.exit_code, "in one range" in result.stderr) == (2, True)
    assert not (tmp_path / "project").exists()


def test_the_quadlets_say_what_the_project_says(routed_scd):
    routed_scd.write_text(routed_scd.read_text().replace('"IED_N"', '"ied &quot;%n $N"'))
    project, folder = composed(routed_scd, "--priority=80"), routed_scd.parent / "project"
    name, service = list(project["services"].items())[1]
    lines = (folder / f"quadlets/vied-{name}.container").read_text().splitlines()
    (command,) = (its.removeprefix("Exec=") for its in lines if its.startswith("Exec="))
    assert 'ied "%%n $$N' in shlex.split(command)
    assert shlex.split(command.replace("%%", "%")) == service["command"]
    assert {
        f"Network=vied-wide-area.network:alias={name},ip=10.0.2.5",
        f"Volume={folder}/secrets/keys.toml:/run/secrets/keys:ro,z",
        "DropCapability=ALL",
        "Ulimit=rtprio=80",
    } <= set(lines)
    for unit in re.findall(r"vied-[\w-]+\.(?:network|volume)", "\n".join(lines)):
        assert (folder / "quadlets" / unit).exists()
