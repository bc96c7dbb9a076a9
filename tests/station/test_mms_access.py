"""What a client may do without the password, and what it hears of a change that fails."""

from contextlib import closing

import pytest
from open61850.data import IntData, OctetStringData, VisibleStringData
from open61850.mms.rcb import OptFlds, TrgOps

from tests.live import PASSWORD, eventually, play, relay
from tests.peers.open_mms import Client

DEVICE = "IED_MPROT"
GROUPS, REACH = f"{DEVICE}/LLN0.SGCB", f"{DEVICE}/Z1PDIS1.RchPct.setMag.f"
OPTIONS = {
    "TrgOps": TrgOps(integrity=True).to_bitstring(),
    "OptFlds": OptFlds().to_bitstring(),
    "IntgPd": 77,
    "BufTm": 77,
    "RptID": VisibleStringData("other"),
}
OTHER_DATA_SET = {"DatSet": VisibleStringData(f"{DEVICE}/LLN0$dsMeasurements")}


async def logged(folder, words, times=1):
    log = folder / "events.jsonl"
    await eventually(lambda: log.exists() and log.read_text().count(words) >= times)


def has_trip(reports):
    return any(e.index == 0 and e.value.members[0].value for r in reports for e in r.entries)


async def test_buffered_trips_outlast_a_client_without_the_password(
    bridge, scd, internal, tmp_path
):
    block, unbuffered = f"{DEVICE}/LLN0.brcbEvents02", f"{DEVICE}/LLN0.urcbEvents02"
    async with relay(scd, "M", "--mms=0", "--data", tmp_path, VIED_PASSWORD=PASSWORD) as m:
        await play(scd, internal)
        await m.until("reset")
        with closing(Client(m.serves("MMS"))) as visitor:
            reports = visitor.follow(DEVICE, "brcbEvents02")
            await eventually(lambda: has_trip(reports))
            # More interrogations than the buffer could hold.
            for _ in range(400):
                visitor.write(f"{block}.GI", "BR", True)
            visitor.write(f"{block}.RptEna", "BR", False)
            skipping = {"PurgeBuf": True, "EntryID": OctetStringData(reports[-1].entry_id)}
            for name, value in (skipping | OTHER_DATA_SET | OPTIONS).items():
                with pytest.raises(PermissionError):
                    visitor.write(f"{block}.{name}", "BR", value)
            visitor.write(f"{block}.ResvTms", "BR", IntData(0))
            visitor.write(f"{unbuffered}.Resv", "RP", True)
            for name, value in (OTHER_DATA_SET | OPTIONS).items():
                with pytest.raises(PermissionError):
                    visitor.write(f"{unbuffered}.{name}", "RP", value)
        await logged(tmp_path, "brcbEvents02.PurgeBuf without the password")
        with closing(Client(m.serves("MMS"), PASSWORD)) as operator:
            reports = operator.follow(DEVICE, "brcbEvents02")
            await eventually(lambda: has_trip(reports))
            operator.write(f"{block}.RptEna", "BR", False)
            for name, value in ({"PurgeBuf": True} | OTHER_DATA_SET | OPTIONS).items():
                operator.write(f"{block}.{name}", "BR", value)
            assert operator.read(f"{block}.IntgPd", "BR") == 77


async def test_with_no_password_set_only_unbuffered_options_can_change(bridge, scd, tmp_path):
    async with relay(scd, "M", "--mms=0", "--data", tmp_path) as m:
        with closing(Client(m.serves("MMS"))) as client:
            client.write(f"{DEVICE}/LLN0.urcbEvents01.Resv", "RP", True)
            client.write(f"{DEVICE}/LLN0.brcbEvents01.ResvTms", "BR", IntData(5))
            for name, value in OPTIONS.items():
                client.write(f"{DEVICE}/LLN0.urcbEvents01.{name}", "RP", value)
                with pytest.raises(PermissionError):
                    client.write(f"{DEVICE}/LLN0.brcbEvents01.{name}", "BR", value)
        await logged(tmp_path, "VIED_PASSWORD")


async def test_a_change_that_cannot_be_stored_is_refused_and_logged(bridge, scd, tmp_path):
    stored = tmp_path / "data/settings.json"
    async with relay(scd, "M", "--mms=0", "--data", stored.parent, VIED_PASSWORD=PASSWORD) as m:
        with closing(Client(m.serves("MMS"), PASSWORD)) as engineer:
            before = engineer.read(REACH, "SG")
            engineer.write(f"{GROUPS}.EditSG", "SP", 1)
            engineer.write(REACH, "SE", 20.0)
            stored.unlink(missing_ok=True)
            stored.mkdir()
            for reference, value in (("CnfEdit", True), ("ActSG", 2)):
                with pytest.raises(PermissionError):
                    engineer.write(f"{GROUPS}.{reference}", "SP", value)
            with pytest.raises(PermissionError):
                engineer.operate(f"{DEVICE}/LLN0.Mod", 5)
            await logged(stored.parent, "could not be stored", 3)
            assert engineer.read(REACH, "SG") == before
            stored.rmdir()
            engineer.write(f"{GROUPS}.CnfEdit", "SP", True)
            assert (await m.until("setting"))["new"] == "20"
            assert engineer.read(REACH, "SG") == 20
