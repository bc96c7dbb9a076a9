"""Protection across a channel of up to 20 ms that loses and reorders."""

import pytest

from tests.helpers import (
    BOTH,
    INCEPTION_S,
    fault,
    first_s,
    healthy,
    of_kind,
    only,
    operated,
    run,
    tripped,
)
from tests.wide_area import REORDERINGS, WideArea

DIFFERENTIAL = "87L-incremental"
channels = pytest.mark.parametrize("reordering", REORDERINGS)


@channels
@pytest.mark.parametrize(
    ("seed", "kind", "place"), [(1, "AG", 0.05), (2, "BC", 0.5), (3, "CAG", 0.95)]
)
def test_an_internal_fault_is_tripped_one_channel_delay_later(reordering, seed, kind, place):
    waveforms = fault(kind, place)
    near = run(waveforms)
    events = WideArea(delays_ms=(20, 6), reordering=reordering, seed=seed).run(waveforms)
    for function in (DIFFERENTIAL, "85-index", "85-pott", "85-dutt"):
        assert operated(events, function) == operated(near, function)
    for breaker, delay_ms in (("M_CB", 6), ("N_CB", 20)):
        later_s = first_s(events, DIFFERENTIAL, breaker) - first_s(near, DIFFERENTIAL, breaker)
        assert 0 < later_s * 1e3 < delay_ms + 7


@channels
@pytest.mark.parametrize(("seed", "kind", "place"), [(4, "AG", -1), (5, "ABC", 2), (6, "BC", -1)])
def test_an_external_fault_operates_nothing(reordering, seed, kind, place):
    events = WideArea(delays_ms=(3, 20), reordering=reordering, seed=seed).run(fault(kind, place))
    assert of_kind(events, "fault")
    assert not of_kind(events, "operate")


@channels
def test_the_differential_stays_in_service(reordering):
    bench = WideArea(delays_ms=(20, 14), reordering=reordering)
    events = bench.run(healthy(2.0))
    blocks = [its for its in of_kind(events, "blocked") if 0.1e9 < its.time_ns < 1.99e9]
    assert not blocks
    assert [60 < its.counters["lost_samples"] < 140 for its in bench.relays] == [True, True]


@pytest.mark.parametrize(("samples", "is_bridged"), [(3, True), (4, False)])
def test_three_lost_samples_are_bridged_and_four_are_not(samples, is_bridged):
    bench = WideArea(*only(DIFFERENTIAL), delays_ms=(10, 10), reordering=None)
    bench.is_lost = lambda sent_ns: 0 < sent_ns * 4800 / 1e9 - (INCEPTION_S * 4800 + 4.5) < samples
    events = bench.run(fault())
    assert tripped(events) == BOTH
    assert (first_s(events, DIFFERENTIAL, "M_CB") < INCEPTION_S + 0.025) == is_bridged


def test_when_the_channel_fails_zone_1_is_as_fast_as_ever():
    bench, waveforms = WideArea(delays_ms=(20, 20), reordering=None), fault("BC", 0.5, 1.0)
    bench.is_lost = lambda sent_ns: sent_ns > 0.06e9
    events = bench.run(waveforms)
    assert not operated(events, DIFFERENTIAL)
    assert of_kind(events, "stream", device="IED_N", reason="its samples have stopped")
    assert first_s(events, "21-z1", "N_CB") == first_s(run(waveforms), "21-z1", "N_CB")
