"""What is refused and why, what is measured, and that no IV repeats."""

import random
from dataclasses import replace

import pytest

from processbus.routed import outlets
from processbus.routed.cipher import Algorithm
from processbus.routed.keys import Key, Keys
from processbus.routed.link import RoutedLink
from processbus.routed.session import Header
from tests.processbus.routed.rig import K32, KEY, NOW_NS, Receiver, datagram, frame, routes

MS = 1_000_000
OWN = Key(2, Algorithm.AES_256_GCM, bytes(32), sender="MYSELF")
SIGNING = Key(3, Algorithm.HMAC_SHA256_256, K32)


@pytest.mark.parametrize(
    ("cause", "made"),
    [
        ("malformed", lambda: b"GET / HTTP/1.1" * 5),
        ("plain", lambda: datagram(9, key=None)),
        ("wrong_key", lambda: datagram(9, key=replace(KEY, id=77))),
        ("wrong_key", lambda: datagram(9, key=OWN)),
        ("wrong_key", lambda: datagram(9, key=SIGNING)),
        ("altered", lambda: datagram(9, key=replace(KEY, secret=bytes(32)))),
        ("replayed", lambda: datagram(0)),
        ("replayed", lambda: datagram(9, NOW_NS - 900 * MS)),
        ("out_of_time", lambda: datagram(9, NOW_NS + 500 * MS)),
        ("unsubscribed", lambda: datagram(9, data=frame(appid=0x4002))),
    ],
)
def test_a_refusal_is_counted_by_cause_and_moves_nothing(cause, made):
    receiver = Receiver(keys=(KEY, OWN, SIGNING))
    assert receiver.take(datagram(0)) == [frame()]
    before = receiver.state
    assert not receiver.take(made(), NOW_NS + MS)
    assert (receiver.refused, receiver.state) == ({cause: 1}, before)
    assert receiver.take(datagram(1, NOW_NS + MS), NOW_NS + MS)


@pytest.mark.parametrize("tells_time", [True, False])
@pytest.mark.parametrize("first", [0, 2**32 - 700])
def test_each_datagram_passes_once_in_any_order(tells_time, first):
    chance, receiver = random.Random(first), Receiver(routes(tells_time=tells_time))
    sent = [datagram(first + n, NOW_NS + n * 200_000) for n in range(1500)]
    arrivals = [(n + chance.uniform(0, 100), n) for n in range(1500)]
    arrivals += [(n + chance.uniform(100, 3000), n) for n in range(1500)]
    passed = [n for at, n in sorted(arrivals) if receiver.take(sent[n], NOW_NS + int(at * 200_000))]
    assert sorted(passed) == list(range(1500))
    assert receiver.refused == {"replayed": 1500}
    assert receiver.gate.routes[1].tally.lost == 0


def test_a_sender_that_restarts_is_heard_at_once_and_its_last_run_is_not():
    receiver, old = Receiver(), datagram(0)
    assert receiver.take(old)
    assert receiver.take(datagram(0, NOW_NS + 50 * MS), NOW_NS + 50 * MS)
    assert not receiver.take(old, NOW_NS + 60 * MS)
    assert not receiver.take(old, NOW_NS + 3_600_000 * MS)


def test_a_receiver_that_restarts_refuses_what_was_sent_before():
    receiver = Receiver(started_ns=NOW_NS + 100 * MS)
    assert not receiver.take(datagram(5), NOW_NS + 101 * MS)
    assert receiver.take(datagram(6, NOW_NS + 101 * MS), NOW_NS + 102 * MS)


def test_a_sample_held_back_for_a_whole_second_is_refused():
    receiver = Receiver()
    assert not receiver.take(datagram(5), NOW_NS + 1000 * MS)
    assert receiver.refused == {"out_of_time": 1}


def test_the_channel_outlives_both_clocks_being_set_back():
    receiver, earlier_ns = Receiver(), NOW_NS - 3_600_000 * MS
    assert receiver.take(datagram(0))
    assert receiver.take(again := datagram(1024, earlier_ns), earlier_ns)
    assert not receiver.take(again, earlier_ns)


def test_another_stack_may_count_anew_only_after_a_silence():
    receiver = Receiver(routes(silence_s=3))
    assert receiver.take(datagram(5000))
    assert not receiver.take(datagram(0), NOW_NS + 2900 * MS)
    assert receiver.take(datagram(0), NOW_NS + 3100 * MS)


def test_delay_jitter_and_loss_are_measured():
    receiver = Receiver()
    for n in (n for n in range(1, 500) if n % 100):
        sent_ns = NOW_NS + n * 5 * MS
        receiver.take(datagram(n, sent_ns), sent_ns + (12 if n % 2 else 10) * MS)
    tally = receiver.gate.routes[1].tally
    assert (tally.datagrams, tally.lost, tally.longest_delay_ns) == (495, 4, 12 * MS)
    assert tally.delay_sum_ns / tally.timed == pytest.approx(11 * MS, rel=0.01)
    assert tally.jitter_ns == pytest.approx(2 * MS, rel=0.01)


def test_no_iv_repeats_though_the_clock_stands_still_is_set_back_and_the_relay_restarts():
    ivs, header = [], Header()
    for _ in range(3):
        with RoutedLink([], [], Keys()) as link:
            for now_ns in [*[NOW_NS] * 50, *range(NOW_NS - 5 * MS, NOW_NS + 5 * MS, MS)] * 4:
                outlets.stamp(link.outlets.memory[()], header.memory[()], now_ns)
                ivs.append((header.sent_ns, header.salt % 2**32))
                assert abs(header.sent_ns - now_ns) <= 2 * MS
    assert len(set(ivs)) == len(ivs)
