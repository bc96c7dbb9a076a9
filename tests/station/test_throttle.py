"""Guessing the password."""

import asyncio
import time

import aiohttp

from station.throttle import BURST, Throttle, Verdict
from tests.live import PASSWORD, relay


class Clock:
    now_s = 1000.0

    def __call__(self):
        return self.now_s


def attempt(throttle, clock, host, is_right=False):
    turn = throttle.turn(host)
    clock.now_s += turn.wait_s
    return throttle.judge(turn, lambda: is_right)[0]


def test_a_guesser_gets_two_a_second_and_holds_up_nobody_else():
    throttle = Throttle(clock := Clock())
    verdicts = {attempt(throttle, clock, f"2001:db8::{n:x}") for n in range(BURST + 120)}
    assert (verdicts, clock.now_s) == ({Verdict.WRONG}, 1060)
    assert throttle.turn("2001:db8:0:1::1").wait_s == throttle.turn("127.0.0.1").wait_s == 0


def test_of_those_that_wait_only_the_newest_is_judged():
    throttle = Throttle(clock := Clock())
    for _ in range(BURST):
        attempt(throttle, clock, "127.0.0.1")
    turns = [throttle.turn("127.0.0.1") for _ in range(50)]
    clock.now_s += 0.5
    verdicts = [throttle.judge(turn, lambda: True)[0] for turn in turns]
    assert verdicts == [Verdict.NOT_JUDGED] * 49 + [Verdict.RIGHT]


async def test_the_operator_is_answered_before_those_who_guessed_earlier(bridge, scd):
    async def answer(password):
        headers = {"Authorization": f"Bearer {password}"}
        async with session.post(url, json={"set": {}}, headers=headers) as response:
            return response.status, time.monotonic()

    async with (
        relay(scd, "M", "--http=0", VIED_PASSWORD=PASSWORD) as m,
        aiohttp.ClientSession() as session,
    ):
        url = m.serves("HTTP") + "api/relays/IED_M/settings"
        guesses = [asyncio.create_task(answer(n)) for n in range(60)]
        await asyncio.wait(guesses, return_when=asyncio.FIRST_COMPLETED)
        status, answered_s = await answer(PASSWORD)
        refused = await asyncio.gather(*guesses)
    assert (status, {its for its, _ in refused}) == (200, {401})
    assert sum(refused_s > answered_s for _, refused_s in refused) >= 50
