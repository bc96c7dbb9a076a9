"""A folder that release 0.1.0 wrote as IED_M: whose it is, and what damage to it spoils."""

import json
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from station.store import Store
from tests.helpers import replayed
from tests.live import PASSWORD, VIED, eventually, http, play, relay


@pytest.fixture
def folder(tmp_path):
    """Its SCD is beside it."""
    with tarfile.open(Path(__file__).parents[1] / "released/data-folder.tar.xz") as archive:
        archive.extractall(tmp_path)
    return tmp_path / "data"


def refusal_of_n(folder):
    scd = folder.with_name("station.scd")
    command = [*VIED, "run", scd, "--ied=IED_N", "--interface=port-n", "--data", folder]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    return result.stderr


async def test_it_opens_whole_for_its_own_relay_and_for_no_other(bridge, folder):
    scd, (record,) = folder.with_name("station.scd"), folder.glob("*.cfg")
    log = (folder / "events.jsonl").read_bytes()
    assert "belongs to the relay 'IED_M'" in refusal_of_n(folder)
    async with relay(scd, "M", "--data", folder, "--http=0", VIED_PASSWORD=PASSWORD) as m:
        url = m.serves("HTTP") + "api/relays/IED_M/"
        assert m.seen("ready")[0]["functions"]["87L-percent"] == "trip"
        assert http(f"{url}records/{record.stem}.json")[1]["faults"][0]["type"] == "AG"
        assert http(url + "settings", {"set": {}}, Authorization=f"Bearer {PASSWORD}")[0] == 200
        await m.stop()
    assert (folder / "events.jsonl").read_bytes().startswith(log)
    assert replayed(scd, record)["trips"]
    (folder / "events.jsonl").unlink()
    assert "belongs to the relay 'IED_M'" in refusal_of_n(folder)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:100],
        lambda _: "[" * 100_000,
        lambda _: "[]",
        lambda _: "null",
        lambda _: "\0\udcff",
        lambda text: json.dumps(json.loads(text) | {"trips": 3}),
        lambda text: json.dumps(json.loads(text) | {"faults": [None]}),
        lambda text: json.dumps(json.loads(text) | {"other": float("nan")}),
        lambda text: json.dumps(json.loads(text) | {"format": 99}),
    ],
)
def test_a_damaged_report_is_named_and_left_alone(folder, damage):
    (path,) = folder.glob("IED_*.json")
    path.write_bytes(contents := damage(path.read_text()).encode(errors="surrogateescape"))
    store = Store(folder, 10)
    assert not store.reports
    assert path.name in store.damaged[path.stem]
    assert path.read_bytes() == contents


async def test_damaged_files_spoil_only_themselves(bridge, folder, internal):
    def state():
        status, body = http(m.serves("HTTP") + "api/state")
        assert status == 200
        return body["relays"][0]

    scd, (whole,) = folder.with_name("station.scd"), [its.stem for its in folder.glob("*.cfg")]
    bad_report, bad_data = (f"IED_M_20200101T00000{n}_000000Z" for n in range(2))
    for name in (bad_report, bad_data):
        for suffix in (".cfg", ".dat", ".json"):
            shutil.copy(folder / (whole + suffix), folder / (name + suffix))
    (folder / f"{bad_report}.json").write_text("[1]")
    (folder / f"{bad_data}.dat").write_text("cut")
    (folder / "events.jsonl").write_bytes(b'\xff"ready"\n{"ied": 3, "event": "ready"}\n')
    async with relay(scd, "M", "--data", folder, "--http=0") as m:
        url = m.serves("HTTP") + "api/relays/IED_M/records/"
        assert [its["name"] for its in state()["records"]] == [bad_data, whole]
        assert bad_report in state()["damaged"][0]
        for name in (bad_report, bad_data):
            status, said = http(f"{url}{name}.json")
            assert (status, name.encode() in said) == (404, True)
        assert http(f"{url}{whole}.json")[0] == http(f"{url}{bad_report}.dat")[0] == 200

        shutil.rmtree(folder)
        await play(scd, internal)
        await eventually(lambda: list(folder.glob("IED_*.json")))


def test_damaged_settings_are_never_passed_over(bridge, folder):
    (folder / "events.jsonl").unlink()
    (folder / "settings.json").write_text('{"format": 1, "gro')
    assert "settings.json" in refusal_of_n(folder)
