"""The MMS server does as the SCL file says, and as the schema says where the file is silent."""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from open61850.data import FloatData, IntData, StructureData

from ied.live.host_clock import clock_quality
from tests.helpers import edit, healthy, save
from tests.live import PASSWORD, eventually, play, relay, started
from tests.peers import lib_mms
from tests.peers.open_mms import Client

DEVICE = "IED_MPROT"
LLN0, GROUPS, REACH = (f"{DEVICE}/{its}" for its in ("LLN0", "LLN0.SGCB", "Z1PDIS1.RchPct"))
OK, WARNING, ALARM = 1, 2, 3


def replace_all(path, old, new):
    path.write_text(re.sub(old, new, path.read_text("utf-8")), "utf-8")


def add_block(scd, name, data_set, inside="", **stated):
    attributes = "".join(f' {key}="{value}"' for key, value in stated.items())
    block = f'<ReportControl name="{name}" datSet="{data_set}" confRev="1"{attributes}>'
    edit(scd, "<ReportControl ", f"{block}{inside}</ReportControl><ReportControl ")


def member(reports, index):
    return [e.value for report in reports for e in report.entries if e.index == index]


async def test_every_block_reports_each_change_of_its_members(bridge, scd, internal):
    node = '<FCDA ldInst="PROT" lnClass="PTRC" lnInst="1" fc="ST"/>'
    edit(scd, "<DataSet ", f'<DataSet name="dsNode">{node}</DataSet><DataSet ')
    add_block(scd, "urcbTrip", "dsTrip", '<TrgOps dchg="true"/><OptFields/>')
    add_block(scd, "urcbQuality", "dsTrip", '<TrgOps qchg="1"/><OptFields/>', indexed="0")
    add_block(scd, "urcbNode", "dsNode", '<TrgOps dchg="true"/><OptFields/>')
    add_block(scd, "brcbSilent", "dsTrip", "<OptFields/>", buffered="true")
    async with relay(scd, "M", "--mms=0", VIED_PASSWORD=PASSWORD) as m:
        with closing(Client(m.serves("MMS"), PASSWORD)) as client:
            trip, quality, whole, events = (
                client.follow(DEVICE, name)
                for name in ("urcbTrip01", "urcbQuality", "urcbNode01", "urcbEvents01")
            )
            silent = client.follow(DEVICE, "brcbSilent01", interrogate=True)
            client.follow_trips(DEVICE, "urcbEvents02")
            await eventually(lambda: silent)
            assert silent[0].buf_ovfl is not None

            def records_made():
                texts = [(e.reference, e.value) for report in events for e in report.entries]
                return [its.members[0].value for name, its in texts if name.endswith("RcdMade")]

            for count in (1, 2):
                await play(scd, internal)
                await eventually(lambda: records_made() == [True, False] * count)  # noqa: B023
            assert [its.value for its in member(trip, 0)] == [True, False] * 2
            assert [its.members[1].members[0].value for its in member(whole, 0)] == [
                True,
                False,
            ] * 2
            assert client.trips.count(True) == 2
            client.operate(f"{LLN0}.Mod", 3)
            await eventually(lambda: member(quality, 1))
            assert not member(quality, 0)
            assert len(silent) == 1
            assert client.read(f"{DEVICE}/RDRE1.FltNum.stVal", "ST") == 2
            assert client.read(f"{DEVICE}/RFLO1.FltLoop.stVal", "ST") == 1
            assert client.read(f"{DEVICE}/RFLO1.FltDiskm.mag.f", "MX") == pytest.approx(80, abs=4)
            name = client.files()[0]
            assert client.files(name) == [name]


async def test_control_models_owners_and_read_only_settings(bridge, scd):
    direct = "direct-with-normal-security"
    edit(scd, direct, "status-only", after='<DOI name="Mod"')
    edit(scd, direct, "direct-with-enhanced-security", after='<DOI name="Sim"')
    gateway = '<ClientLN iedName="GW" apRef="S1" ldInst="LD0" lnClass="ITCI" lnInst="1"/>'
    replace_all(scd, '<RptEnabled max="4"/>', f'<RptEnabled max="4">{gateway}</RptEnabled>')
    address = '<Address><P type="IP">127.000.000.009</P></Address>'
    edit(
        scd,
        "</SubNetwork>",
        f'<ConnectedAP iedName="GW" apName="S1">{address}</ConnectedAP></SubNetwork>',
    )
    edit(scd, '<DAI name="f"', '<DAI name="f" valKind="RO"', after='<DOI name="RchPct"')
    edit(scd, 'bufTime="Dyn"', 'bufTime="Conf"')
    edit(scd, 'actSG="1"', 'actSG="1" resvTms="45"')
    edit(scd, '<Authentication none="true"', '<Authentication none="false"')
    async with relay(scd, "M", "--mms=0", VIED_PASSWORD=PASSWORD) as m:
        with pytest.raises(PermissionError):
            Client(m.serves("MMS"))
        with (
            closing(Client(m.serves("MMS"), PASSWORD)) as other,
            closing(Client(m.serves("MMS"), PASSWORD, "127.0.0.9")) as owner,
            closing(lib_mms.Client(m.serves("MMS"), PASSWORD)) as operator,
        ):
            assert other.read(f"{LLN0}.Mod.ctlModel", "CF") == 0
            for client in (other, operator):
                with pytest.raises(PermissionError):
                    client.operate(f"{LLN0}.Mod", 5)
            assert other.read(f"{DEVICE}/LPHD1.Sim.ctlModel", "CF") == 3
            operator.operate(f"{DEVICE}/LPHD1.Sim", True)
            assert (await m.until("setting"))["name"] == "device.sim"

            assert other.read(f"{LLN0}.brcbEvents01.ResvTms", "BR") == -1
            for block in ("brcbEvents01", "urcbEvents01"):
                with pytest.raises(PermissionError):
                    other.follow(DEVICE, block)
                await eventually(owner.follow(DEVICE, block, interrogate=True).copy)
            other.write(f"{LLN0}.brcbEvents02.ResvTms", "BR", IntData(5))
            other.write(f"{LLN0}.brcbEvents02.IntgPd", "BR", 5000)
            with pytest.raises(PermissionError):
                other.write(f"{LLN0}.brcbEvents02.BufTm", "BR", 50)

            other.write(f"{GROUPS}.EditSG", "SP", 1)
            assert other.read(f"{GROUPS}.ResvTms", "SP") == 45
            with pytest.raises(PermissionError):
                other.write(f"{REACH}.setMag.f", "SE", 20.0)


async def test_settings_in_every_form_and_the_time_of_activation(bridge, scd):
    async with relay(scd, "M", "--mms=0", VIED_PASSWORD=PASSWORD) as m:
        with closing(Client(m.serves("MMS"), PASSWORD)) as client:
            activated = client.read_data(f"{GROUPS}.LActTm", "SP")
            value = FloatData(31.0)
            for count, path in enumerate((f"{REACH}.setMag.f", f"{REACH}.setMag", REACH), 1):
                client.write(f"{GROUPS}.EditSG", "SP", 1)
                client.write(path, "SE", value)
                assert client.read(f"{REACH}.setMag.f", "SE") == 30 + count
                client.write(f"{GROUPS}.CnfEdit", "SP", True)
                assert (await m.until("setting", count))["new"] == str(30 + count)
                value = FloatData(31.0 + count)
                for _ in range(count):
                    value = StructureData([value])
            client.write(f"{GROUPS}.EditSG", "SP", 1)
            with pytest.raises(PermissionError):
                client.write(REACH, "SE", StructureData([StructureData([FloatData(-1.0)])]))
            client.write(f"{DEVICE}/DCBPSCH1.CrdTmms", "SE", StructureData([IntData(33)]))
            client.write(f"{GROUPS}.CnfEdit", "SP", True)
            await m.until("setting", name="85-dcb.coordination_ms in group 1", new="33")

            client.operate(f"{DEVICE}/LPHD1.Sim", True)
            await eventually(lambda: client.read(f"{DEVICE}/LPHD1.Sim.stVal", "ST"))
            assert client.read_data(f"{GROUPS}.LActTm", "SP") == activated
            client.write(f"{GROUPS}.ActSG", "SP", 2)
            assert client.read_data(f"{GROUPS}.LActTm", "SP") != activated

            stamps = [
                (f"{DEVICE}/PTRC1.Tr.t", "ST"),
                (f"{LLN0}.Mod.t", "ST"),
                (f"{GROUPS}.LActTm", "SP"),
            ]
            # The accuracy may drift while the test runs.
            flags = {client.read_data(*its).quality & 0xE0 for its in stamps}
            assert flags == {clock_quality().time_quality & 0xE0}

            assert client.read(f"{DEVICE}/FUTVTR1.VRtg.setMag.f", "SP") == 230e3
            assert client.read(f"{LLN0}.gcbTrip.GoEna", "GO")
            assert client.read(f"{LLN0}.gcbTrip.DstAddress.APPID", "GO") == 1
            with pytest.raises(PermissionError):
                client.write(f"{LLN0}.gcbTrip.GoEna", "GO", False)


async def test_health_and_supervision_tell_the_truth(bridge, scd, tmp_path):
    replace_all(scd, r'([nN]ame)="IED_N"', r'\1="BAY2"')
    replace_all(scd, r'([nN]ame)="M_CB"', r'\1="Q0"')
    load = save(healthy(12), tmp_path / "load.cfg")
    async with relay(scd, "M", "--mms=0", VIED_PASSWORD=PASSWORD) as m:
        with closing(Client(m.serves("MMS"), PASSWORD)) as client:

            def shows(health, words):
                return lambda: (
                    client.read(f"{LLN0}.Health.stVal", "ST") == health
                    and words in client.read(f"{LLN0}.HealthRsn.stVal", "ST")
                )

            def watched(n):
                node = f"{DEVICE}/LGOS{n}"
                return client.read(f"{node}.GoCBRef.setSrcRef", "SP"), client.read(
                    f"{node}.St.stVal", "ST"
                )

            await eventually(shows(ALARM, "stream MU_M"))
            async with started("play", scd, load, "--interface=port-set"):
                await eventually(shows(WARNING, "BAY2PROT/LLN0$GO$gcb"))
                assert [watched(n) for n in (1, 2, 3)] == [
                    ("BAY2PROT/LLN0.gcbPermit", False),
                    ("BAY2PROT/LLN0.gcbSchemes", False),
                    ("Q0CTRL/LLN0.gcbPosition", True),
                ]
                assert client.read(f"{DEVICE}/LSVS1.RxCnt.actVal", "ST") > 0
                client.operate(f"{LLN0}.Mod", 5)
                await eventually(shows(ALARM, "device.mod is off"))


async def test_a_guesser_holds_up_nobody_else(bridge, scd):
    def guess(_):
        with pytest.raises((PermissionError, OSError)):
            Client(address, "a guess", "127.0.0.66")

    async with relay(scd, "M", "--mms=0", VIED_PASSWORD=PASSWORD) as m:
        address = m.serves("MMS")
        guess(0)
        host, port = address.split(":")
        # More than there are places, from an address that has been wrong.
        idle = []
        for _ in range(8):
            idle.append(socket.create_connection((host, port), source_address=("127.0.0.66", 0)))
            time.sleep(0.1)
        with closing(Client(address, PASSWORD)) as operator, ThreadPoolExecutor(1) as guesser:
            started_s = time.monotonic()
            guesses = guesser.map(guess, range(130))
            operator.write(f"{GROUPS}.ActSG", "SP", 2)
            list(guesses)
            # Waiting half a second for each would take over a minute.
            assert time.monotonic() - started_s < 45

            def is_refused_unjudged():
                guess(0)
                try:
                    Client(address, PASSWORD, "127.0.0.66").close()
                except PermissionError:
                    return True

            await eventually(is_refused_unjudged)
            Client(address, PASSWORD).close()
        for its in idle:
            its.close()


@pytest.mark.parametrize(
    ("model", "number", "attribute"),
    [
        ("sbo-with-normal-security", 2, 'name="SBO" bType="VisString129"'),
        ("sbo-with-enhanced-security", 4, 'name="SBOw" bType="Struct" type="vied_OperBOOLEAN"'),
    ],
)
async def test_select_before_operate(bridge, scd, model, number, attribute):
    edit(scd, "direct-with-normal-security", model, after='<DOI name="Sim"')
    edit(scd, '<DA name="Oper"', f'<DA fc="CO" {attribute}/><DA name="Oper"', 'id="vied_SPC_co"')
    sim = f"{DEVICE}/LPHD1.Sim"
    async with relay(scd, "M", "--mms=0", VIED_PASSWORD=PASSWORD) as m:
        with (
            closing(lib_mms.Client(m.serves("MMS"))) as visitor,
            closing(lib_mms.Client(m.serves("MMS"), PASSWORD)) as operator,
        ):
            assert operator.read(f"{sim}.ctlModel", "CF") == number
            for client, select in ((visitor, True), (operator, False)):
                with pytest.raises(PermissionError):
                    client.operate(sim, True, select)
            operator.operate(sim, True, select=True)
            assert (await m.until("setting"))["name"] == "device.sim"


async def test_a_publisher_that_differs_from_the_scl_needs_commissioning(bridge, scd, tmp_path):
    (theirs := tmp_path / "theirs.scd").write_bytes(scd.read_bytes())
    edit(theirs, 'appID="M_CB_gcbPosition"', 'appID="another"')
    load = save(healthy(10), tmp_path / "load.cfg")
    async with (
        relay(scd, "M", "--mms=0") as m,
        started("play", theirs, load, "--interface=port-set"),
    ):
        with closing(Client(m.serves("MMS"))) as client:
            await eventually(lambda: client.read(f"{DEVICE}/LGOS3.NdsCom.stVal", "ST"))
            assert not client.read(f"{DEVICE}/LGOS1.NdsCom.stVal", "ST")  # merely silent
