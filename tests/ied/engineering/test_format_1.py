"""SCDs that release 0.1.0 wrote. Never regenerate them."""

import lzma
from contextlib import closing
from pathlib import Path

import pytest

from ied.engineering.loader import load_relays
from ied.engineering.overrides import Overrides
from logic.nameplate import Topology
from scl.data import data_of
from scl.document import load
from scl.model import Substation
from tests.helpers import LINE_OPTIONS, edit, replayed, vied
from tests.live import PASSWORD, eventually, started
from tests.peers.open_mms import Client

FAULTS = {
    "line": ("AG place=0.3 ohm=1", {"M_CB", "N_CB"}),
    "parallel": ("AG place=0.3 ohm=1", {"M1_CB", "N1_CB"}),
    "bus": ("AG ohm=1", {"F1_CB", "F2_CB", "F3_CB"}),
}
# The standard gives these names another class, so their values moved within the object.
MOVED = {"CrdTmms.setMag", "CrdTmms.setMag.f", "HzRtg.setVal", "RxCnt.stVal"}
topologies = pytest.mark.parametrize("topology", [its.value for its in Topology])


@pytest.fixture
def released(tmp_path, topology):
    packed = Path(__file__).parents[2] / f"released/{topology}.scd.xz"
    (path := tmp_path / "released.scd").write_bytes(lzma.decompress(packed.read_bytes()))
    return path


def references(path):
    substation = Substation(load(path))
    return {
        (node.device_name, node.name.short, part.path, part.fc)
        for device in substation.devices.values()
        for node in device.nodes.values()
        for part in data_of(substation, node).walk()
        if part.name != "dataNs"
    }


@topologies
def test_it_has_no_findings_and_trips(released, topology, tmp_path):
    assert vied("check", released).stdout.endswith("0 errors, 0 warnings\n")
    fault, breakers = FAULTS[topology]
    record = tmp_path / "fault.cfg"
    assert vied("simulate", "--station", released, "--fault", fault, "-o", record).exit_code == 0
    assert {trip["breaker"] for trip in replayed(released, record)["trips"]} == breakers


@pytest.mark.parametrize("topology", ["line"])
def test_settings_of_the_old_classes_are_read(released):
    edit(released, "<Val>60<", "<Val>50<", after='"HzRtg"')
    edit(released, "<Val>0<", "<Val>2.5<", after='"CrdTmms"')
    config = load_relays(Substation(load(released)), Overrides())[0]
    scheme = next(its for function, its in config.sheets[0].items() if function.name == "85-dutt")
    assert (config.frequency_hz, scheme["coordination_ms"]) == (50, 2.5)


@topologies
def test_a_new_file_keeps_its_references_and_addresses(released, topology, tmp_path):
    new = tmp_path / "new.scd"
    assert vied("new", topology, "-o", new, *LINE_OPTIONS * (topology != "bus")).exit_code == 0
    assert {path for *_, path, _ in references(released) - references(new)} <= MOVED
    was, now = (
        {
            its.control.gocb_ref: its.control.address
            for relay in load_relays(Substation(load(path)), Overrides())
            for its in (*relay.publications, *relay.subscriptions)
        }
        for path in (released, new)
    )
    assert was.items() <= now.items()


@topologies
async def test_it_is_served(bridge, released, topology):
    name = "IED_BUS" if topology == "bus" else "IED_M"
    options = "--ied", name, "--interface=port-m", "--json", "--mms=0"
    async with started("run", released, *options, VIED_PASSWORD=PASSWORD) as relay:
        await relay.until("ready")
        with closing(Client(relay.serves("MMS"), PASSWORD)) as client:
            for device, node, path, fc in references(released):
                if device == f"{name}PROT" and fc not in ("", "CO", "EX"):
                    client.read_data(f"{device}/{node}.{path}", fc.replace("SE", "SG"))
            assert client.read(f"{name}PROT/SYSGAPC1.HzRtg.setVal", "SP") == 60
            await eventually(client.follow(f"{name}PROT", "brcbEvents01", interrogate=True).copy)
            client.write(f"{name}PROT/LLN0.urcbEvents01.Resv", "RP", True)
            client.write(f"{name}PROT/LLN0.urcbEvents01.IntgPd", "RP", 5000)
            client.operate(f"{name}PROT/LLN0.Mod", 3)
            await relay.until("setting", name="device.mod", new="test")
