"""Two live relays and the live simulator on the wire: a reclosing cycle, and an operator."""

import asyncio
from base64 import b64encode
from contextlib import closing

import pytest

from tests.helpers import LINE_OPTIONS, vied
from tests.live import PASSWORD, eventually, http, relay, simulator
from tests.peers.lib_mms import Client

POS = "IED_NPROT/CSWI1.Pos"


@pytest.fixture
def station(tmp_path):
    options = "--single-pole", "--reclose", "-o", tmp_path / "terminal.scd"
    assert vied("new", "line", *LINE_OPTIONS, *options).exit_code == 0
    return options[-1]


def moves(grid, breaker):
    return [(its["closed"], its["poles"]) for its in grid.seen("moved", breaker=breaker)]


async def test_a_transient_earth_fault_opens_one_pole_and_the_line_returns(bridge, station):
    async with relay(station, "M") as m, relay(station, "N") as n, simulator(station, m, n) as grid:
        grid.process.stdin.write(b"fault BG place=0.3 ohm=5 transient=true\n")
        await grid.until("restored")
        assert moves(grid, "N_CB") == moves(grid, "M_CB") == [(False, "B"), (True, "B")]
        assert grid.seen("moved", closed=True)[0]["breaker"] == "N_CB"
        for end in (m, n):
            await end.stop()
            assert [its["phases"] for its in end.seen("trip")] == ["B"]


def post(url, password=PASSWORD, **body):
    secret = b64encode(f":{password}".encode()).decode()
    return http(f"{url}api/relays/IED_N/breaker", body, Authorization=f"Basic {secret}")


def operate(address, close, password=PASSWORD, select=True):
    with closing(Client(address, password)) as client:
        client.operate(POS, close, select)


async def test_an_operator_opens_and_closes_by_mms_and_http(bridge, station):
    ask, services = asyncio.to_thread, ("--http=0", "--mms=0", "--set=control.wait_ms=400")
    async with (
        relay(station, "M") as m,
        relay(station, "N", *services, VIED_PASSWORD=PASSWORD) as n,
        simulator(station, m, n) as grid,
    ):
        mms, url = n.serves("MMS"), n.serves("HTTP")
        await eventually(lambda: http(f"{url}ready")[0] == 200)
        for refused in ({"password": None}, {"select": False}):
            with pytest.raises(PermissionError):
                await ask(operate, mms, False, **refused)
        assert (await ask(post, url, breaker="M_CB", close=False))[0] == 400
        status, answer = await ask(post, url, breaker="N_CB", close=True)
        assert (status, "not known to be open" in str(answer)) == (409, True)

        await ask(operate, mms, False)
        await grid.until("moved", breaker="M_CB")
        assert (await m.until("trip"))["by"] == ["85-dtt"]
        await n.until("release", on=True)
        closed = await ask(post, url, breaker="N_CB", close=True)
        assert closed == (200, {"breaker": "N_CB", "position": "closed"})
        assert (await ask(post, url, breaker="N_CB", close=False))[0] == 200

        # With the far relay silent, nothing vouches for the dead line.
        await m.stop()
        await eventually(
            lambda: http(f"{url}api/state")[1]["relays"][0]["breakers"]["N_CB"] == "open"
        )
        with pytest.raises(PermissionError):
            await ask(operate, mms, True)
        await n.until("controlled", reason="far-not-open")
        assert (await ask(post, url, "guess", breaker="N_CB", close=True))[0] == 401
        await grid.until("moved", 3, breaker="N_CB")
        assert moves(grid, "N_CB") == [(False, "ABC"), (True, "ABC"), (False, "ABC")]
