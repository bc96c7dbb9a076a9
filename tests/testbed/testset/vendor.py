"""Another maker's station, and its relay: libiec61850 with a known delay.

python -m tests.testbed.testset.vendor INTERFACE DELAY_MS
"""

import os
import queue
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

TRIP = "ACMEP/PTRC1.Tr.general"
HEARTBEAT_MS = 200
PICKUP_A = 2000

_SENSORS = [("TCTR", "Amp", n) for n in range(1, 5)] + [("TVTR", "Vol", n) for n in range(1, 5)]
_NODES = "".join(f'<LN lnClass="{ln}" inst="{n}" lnType="{ln}"/>' for ln, _, n in _SENSORS)
_SAMPLES = "".join(
    f'<FCDA ldInst="MU" lnClass="{ln}" lnInst="{n}" doName="{do}" fc="MX"/>'
    for ln, do, n in _SENSORS
)
_INPUTS = "".join(
    f'<ExtRef iedName="SAMU" ldInst="MU" lnClass="{ln}" lnInst="{n}" doName="{do}" '
    'serviceType="SMV" srcCBName="sv"/>'
    for ln, do, n in _SENSORS
)


def _address(kind, ld, name, mac, appid):
    times = f"<MinTime>4</MinTime><MaxTime>{HEARTBEAT_MS}</MaxTime>" * (kind == "GSE")
    return f"""<{kind} ldInst="{ld}" cbName="{name}"><Address>
      <P type="MAC-Address">01-0C-CD-{mac}</P><P type="APPID">{appid}</P>
      <P type="VLAN-ID">000</P><P type="VLAN-PRIORITY">4</P></Address>{times}</{kind}>"""


SCD = f"""<SCL xmlns="http://www.iec.ch/61850/2003/SCL"><Header id="acme"/>
<Communication><SubNetwork name="bus">
  <ConnectedAP iedName="ACME" apName="A">{_address("GSE", "P", "go", "01-00-21", "0021")}
  </ConnectedAP>
  <ConnectedAP iedName="SAMU" apName="A">{_address("SMV", "MU", "sv", "04-00-22", "4022")}
    {_address("GSE", "MU", "pos", "01-00-23", "0023")}</ConnectedAP>
</SubNetwork></Communication>
<IED name="ACME" manufacturer="Acme"><AccessPoint name="A"><Server><LDevice inst="P">
  <LN0 lnClass="LLN0" inst="" lnType="LLN0">
    <DataSet name="out">
      <FCDA ldInst="P" lnClass="PTRC" lnInst="1" doName="Tr" daName="general" fc="ST"/>
      <FCDA ldInst="P" lnClass="PTRC" lnInst="1" doName="Tr" daName="q" fc="ST"/></DataSet>
    <Inputs>{_INPUTS}
      <ExtRef iedName="SAMU" ldInst="MU" lnClass="XCBR" lnInst="1" doName="Pos"/></Inputs>
    <GSEControl name="go" datSet="out" appID="acme" confRev="1"/></LN0>
  <LN lnClass="PTRC" inst="1" lnType="PTRC"/></LDevice></Server></AccessPoint></IED>
<IED name="SAMU" manufacturer="Acme"><AccessPoint name="A"><Server><LDevice inst="MU">
  <LN0 lnClass="LLN0" inst="" lnType="LLN0"><DataSet name="samples">{_SAMPLES}</DataSet>
    <DataSet name="pos"><FCDA ldInst="MU" lnClass="XCBR" lnInst="1" doName="Pos" fc="ST"/></DataSet>
    <GSEControl name="pos" datSet="pos" appID="pos" confRev="1"/>
    <SampledValueControl name="sv" datSet="samples" smvID="samu" confRev="1"
      smpRate="80" nofASDU="1"/>
  </LN0>{_NODES}<LN lnClass="XCBR" inst="1" lnType="XCBR"/></LDevice></Server></AccessPoint></IED>
<DataTypeTemplates><LNodeType id="LLN0" lnClass="LLN0"/>
  <LNodeType id="PTRC" lnClass="PTRC"><DO name="Tr" type="ACT"/></LNodeType>
  <LNodeType id="XCBR" lnClass="XCBR"><DO name="Pos" type="DPC"/></LNodeType>
  <LNodeType id="TCTR" lnClass="TCTR"><DO name="Amp" type="SAV"/></LNodeType>
  <LNodeType id="TVTR" lnClass="TVTR"><DO name="Vol" type="SAV"/></LNodeType>
  <DOType id="ACT" cdc="ACT"><DA name="general" bType="BOOLEAN" fc="ST"/>
    <DA name="q" bType="Quality" fc="ST"/></DOType>
  <DOType id="DPC" cdc="DPC"><DA name="stVal" bType="Dbpos" fc="ST"/>
    <DA name="q" bType="Quality" fc="ST"/></DOType>
  <DOType id="SAV" cdc="SAV"><DA name="instMag" bType="Struct" type="AV" fc="MX"/>
    <DA name="q" bType="Quality" fc="MX"/></DOType>
  <DAType id="AV"><BDA name="i" bType="INT32"/></DAType>
</DataTypeTemplates></SCL>
"""


@contextmanager
def responding(interface, delay_ms):
    command = [sys.executable, "-m", __name__, interface, str(delay_ms)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"ready\n"
            yield process
        finally:
            process.kill()


def _respond(interface, delay_s):
    """Trips that long after a sample of IA is over the pickup, whatever its quality."""
    from station.mms.library import call, callback
    from tests.peers.lib_process_bus import _link, _receiving

    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
    publisher = call("GoosePublisher_create", "p:ps", _link(0x21, "01:0c:cd:01:00:21"), interface)
    names = {"GoCbRef": "ACMEP/LLN0$GO$go", "DataSetRef": "ACMEP/LLN0$out", "GoID": "acme"}
    for setter, text in names.items():
        call(f"GoosePublisher_set{setter}", "v:ps", publisher, text)
    call("GoosePublisher_setConfRev", "v:pu", publisher, 1)
    call("GoosePublisher_setTimeAllowedToLive", "v:pu", publisher, 3 * HEARTBEAT_MS)
    values, trip = call("LinkedList_create", "p:"), call("MmsValue_newBoolean", "p:b", False)
    for value in (trip, call("MmsValue_newBitString", "p:i", 13)):
        call("LinkedList_add", "v:pp", values, value)
    pickups = queue.SimpleQueue()

    def hear(_, __, asdu):
        if abs(call("SVSubscriber_ASDU_getINT32", "i:pi", asdu, 0)) > 1000 * PICKUP_A:
            pickups.put(time.monotonic())

    def publish(changed_to=None):
        if changed_to is not None:
            call("MmsValue_setBoolean", "v:pb", trip, changed_to)
            call("GoosePublisher_increaseStNum", "v:p", publisher)
        call("GoosePublisher_publish", "i:pp", publisher, values)

    subscriber = call("SVSubscriber_create", "p:pH", None, 0x4022)
    with _receiving("SV", interface, subscriber, callback("v:ppp", hear)):
        print("ready", flush=True)
        while True:
            publish()
            with suppress(queue.Empty):
                seen_s = pickups.get(timeout=HEARTBEAT_MS / 2e3)
                time.sleep(max(seen_s + delay_s - time.monotonic(), 0))
                publish(True)
                while not pickups.empty():
                    while not pickups.empty():
                        pickups.get()
                    time.sleep(HEARTBEAT_MS / 2e3)
                    publish()
                publish(False)


if __name__ == "__main__":
    _respond(sys.argv[1], float(sys.argv[2]) / 1e3)
