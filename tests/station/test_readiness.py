"""Ready means that it would trip now, and every service says the same."""

import asyncio

from logic.function import Mode
from logic.registry import FUNCTIONS
from tests.helpers import healthy, save
from tests.live import PASSWORD, eventually, http, relay, started
from tests.station.test_mqtt import PORT, broker, heard


async def reason_becomes(m, words):
    """Returns the whole reason; None stands for ready."""

    def probe():
        status, body = http(m.serves("HTTP") + "ready")
        assert (status, body["ok"]) == ((503, False) if body["reason"] else (200, True))
        return (words in (body["reason"] or "") if words else body["ok"]) and body

    return (await eventually(probe))["reason"]


async def test_each_obstacle_is_named_and_passes(bridge, scd, tmp_path):
    def change(settings):
        url = m.serves("HTTP") + "api/relays/IED_M/settings"
        assert http(url, {"set": settings}, Authorization=f"Bearer {PASSWORD}")[0] == 200

    record = save(healthy(30), tmp_path / "load.cfg")
    tripping = [f.name for f in FUNCTIONS if f.mode == Mode.TRIP and "line" in f.topologies]
    services = "--http=0", f"--mqtt=127.0.0.1:{PORT}"
    with broker(tmp_path):
        async with relay(scd, "M", *services, VIED_PASSWORD=PASSWORD) as m:
            await reason_becomes(m, "nothing received")
            async with started("play", scd, record, "--interface=port-set", "--damage=*:invalid=1"):
                reason = await reason_becomes(m, "its samples are invalid")
                assert not (await heard("state", lambda its: its["reason"] == reason))["ready"]
                metrics = http(m.serves("HTTP") + "metrics")[1].decode()
                assert 'vied_ready{ied="IED_M"} 0.0' in metrics
                assert f'vied_not_ready{{ied="IED_M",reason="{reason}"}} 1.0' in metrics
            async with started("play", scd, record, "--interface=port-set"):
                for mod in ("off", "blocked", "test"):
                    await reason_becomes(m, None)
                    await asyncio.to_thread(change, {"device.mod": mod})
                    await reason_becomes(m, f"device.mod is {mod}")
                    await asyncio.to_thread(change, {"device.mod": "on"})
                await heard("state", lambda its: its["ready"])
                await asyncio.to_thread(change, {f"{name}.mode": "watch" for name in tripping})
                await reason_becomes(m, "no function is in trip mode")
                await m.stop()
            assert (await heard("state"))["reason"] == "the protection process is not running"
