"""On a bridge. A stall of the host makes a shot not valid, so these plans allow retries."""

import asyncio
import json
import logging
import signal
import subprocess
import threading

import numpy as np
import pytest

import vied
from goose import codec, data
from processbus.packet_socket import PacketSocket
from sv_subscriber.codec import samples_in
from tests import live
from tests.peers.lib_process_bus import publish_samples
from tests.testbed.testset import vendor

HEAD = """format = 1
retries = 8
station = { frequency_hz = 60, kv = 230 }
"""
# At 90° the first sample of the step is its peak, so the responder's delay starts at time zero.
STEP = """
[[test]]
name = "step"
states = [{ seconds = 0.2, M_I = 400 }, { seconds = 0.1, M_IA = "5000@90" }]
"""
LOAD = """
[[test]]
name = "load"
states = [{ seconds = 0.2, M_I = 400 }, { seconds = SECONDS }]
expect = [{ ied = "ACME", signal = "trip", never = true }]
"""


@pytest.fixture
def acme(bridge, tmp_path):
    (path := tmp_path / "acme.scd").write_text(vendor.SCD)
    return path


def on_wire(station, plan):
    return vied.test(station, plan, interface="port-set")


def waiting(tap):
    frames = []
    while (batch := tap.receive()).count:
        frames += batch
    return frames


def test_a_known_delay_is_measured_to_a_millisecond(acme):
    plan = f'{HEAD}{STEP}repeat = 7\nexpect = [{{ ied = "ACME", signal = "{vendor.TRIP}" }}]'
    plan += f'{STEP}repeat = 2\nexpect = [{{ ied = "ACME", signal = "trip", max_ms = 10 }}]'
    with vendor.responding("port-m", 37.5), PacketSocket("port-tap", None, 1 << 17) as tap:
        timed, too_slow = on_wire(acme, plan).as_dict()["tests"]
        frames = waiting(tap)
    assert (timed["verdict"], too_slow["verdict"]) == ("pass", "fail")
    # A stall can only add to a time.
    assert 37.5 - 0.1 <= timed["expect"][0]["least_ms"] <= 37.5 + 1
    assert timed["expect"][0]["least_ms"] <= timed["expect"][0]["median_ms"]

    counts = [samples_in(frame)[2][0].smp_cnt for _, frame in frames if frame[3] == 4]
    assert len(counts) > 9 * 0.3 * 4800
    assert counts == [n % 4800 for n in range(len(counts))]
    sent = (codec.decode(frame) for _, frame in frames if frame[3:6] == b"\1\0\x23")
    positions = [data.decode(its.all_data)[0].value[0].value for its in sent if not its.sq_num]
    assert positions[0] == data.CLOSED
    assert positions.count(data.OPEN) >= 3


def test_an_absent_device_is_not_taken_for_a_secure_one(acme):
    (load,) = on_wire(acme, HEAD + LOAD.replace("SECONDS", "0.1")).tests
    assert load.verdict == "not-valid"
    assert "ACMEP/LLN0$GO$go is not heard" in load.reason


def test_nor_is_one_that_dies_in_the_shot(acme):
    plan = HEAD + LOAD.replace("SECONDS", "0.1") + LOAD.replace("SECONDS", "1.5") + "retries = 0"
    with vendor.responding("port-m", 0) as relay:

        def kill_soon(*_):
            threading.Timer(1.0, relay.kill).start()

        alive, dying = vied.test(acme, plan, interface="port-set", progress=kill_soon).tests
    assert (alive.verdict, dying.verdict) == ("pass", "not-valid")


async def test_a_test_set_that_fell_behind_says_so(acme, tmp_path):
    (plan := tmp_path / "plan.toml").write_text(HEAD + LOAD.replace("SECONDS", "3") + "retries = 0")
    with vendor.responding("port-m", 0), PacketSocket("port-tap") as tap:
        async with live.started("test", acme, plan, "--interface=port-set", "--json") as run:

            def is_loaded():
                sent = (samples_in(frame)[2][0] for _, frame in waiting(tap) if frame[3] == 4)
                return any(any(sample.channels[:4]) for sample in sent)

            await live.eventually(is_loaded, 120)
            run.process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(0.3)
            run.process.send_signal(signal.SIGCONT)
            (load,) = json.loads(await run.process.stdout.read())["tests"]
            assert await run.process.wait() == 1
    assert load["verdict"] == "not-valid"
    assert "the test set fell" in load["reason"]


def test_a_real_publisher_is_warned_of(acme, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("vied"), "propagate", True)
    arguments = "port-n", "samu", 0x4022, "01:0c:cd:04:00:22", np.zeros((480, 8), int).tolist()
    plan = HEAD + 2 * LOAD.replace("SECONDS", "0.1")
    with vendor.responding("port-m", 0):
        verdicts = vied.test(
            acme, plan, interface="port-set", progress=lambda *_: publish_samples(*arguments)
        )
    (warning,) = verdicts.as_dict()["warnings"]
    assert warning.startswith("a real publisher of SAMU is heard")
    assert warning in caplog.text


def test_a_mistake_stops_the_plan_before_any_frame(acme, tmp_path):
    plan = HEAD + LOAD.replace("SECONDS", "0.1") + LOAD.replace("SECONDS", "0.1, M_IX = 1")
    with PacketSocket("port-tap") as tap:
        with pytest.raises(vied.Error, match=r"plan:12: there is no input 'M_IX'"):
            on_wire(acme, plan)
        assert not waiting(tap)


def test_the_communication_plan_finds_a_device_that_ignores_quality(acme):
    plan = vied.plan(acme, "communication", ied="ACME", frequency=60, kv=230, rated_current=1000)
    plan = plan.replace("retries = 2", "retries = 8")
    with vendor.responding("port-m", 5):
        verdicts = vied.test(acme, plan, interface="port-set", only="samples that are invalid")
    assert [its.verdict for its in verdicts.tests] == ["pass", "fail"]


def test_a_link_that_is_down_is_one_error(acme):
    subprocess.run(["ip", "link", "set", "port-set", "down"], check=True)
    with pytest.raises(vied.Error, match="port-set"):
        on_wire(acme, HEAD + LOAD.replace("SECONDS", "0.1"))


async def test_our_relay_gives_the_verdicts_that_it_gives_offline(bridge, scd):
    plan = """retries = 8
    [[test]]
    name = "fault"
    fault = "BC place=0.4 ohm=1"
    expect = [{ ied = "IED_M", signal = "trip", max_ms = 200 }]
    [[test]]
    name = "beyond"
    fault = "AG on=NEXT place=0.5 lasts_s=0.08"
    expect = [{ ied = "IED_M", signal = "trip", never = true }]
    [[test]]
    name = "curve"
    states = [{ seconds = 0.5, M_V = "132790@0" }, { seconds = 1.3, M_IA = "15060@-60" }]
    expect = [{ ied = "IED_M", signal = "51P.operate", min_ms = 850 }]
    """
    async with live.relay(scd, "M"):
        wire = await asyncio.to_thread(on_wire, scd, plan)
    offline = vied.test(scd, plan)
    assert wire, wire
    for sent, computed in zip(wire.tests, offline.tests, strict=True):
        for late, exact in zip(sent.expect[0].times_ms, computed.expect[0].times_ms, strict=True):
            assert late > exact - 5
