"""67N, 27, 59 and 81, by injection. The envelope is that of IEEE 2800 for solar plants."""

import numpy as np
import pytest

from testbed.waveforms import Trace, Waveforms
from tests.helpers import PLATE, fault, first_s, of_kind, operated, run, simulated, tripped

NAMES = ("27-1", "27-2", "59-1", "59-2", "81U", "81O", "81R", "67N")
STEP_S = 0.4
VOLTS = PLATE.kv * 1e3 * np.sqrt(2 / 3)


def injected(seconds, *assignments, pu=1.0, hz=60.0, rate=0.0, jump_deg=0.0, amperes=400):
    """At end M alone. The frequency moves towards `hz` at `rate`, or else at once."""
    times_s = np.arange(round((STEP_S + seconds) * 4800)) / 4800
    since_s = np.maximum(times_s - STEP_S, 0)
    moved_hz = np.minimum(rate * since_s if rate else 1e9 * since_s, abs(hz - 60)) * np.sign(
        hz - 60
    )
    angles = 2 * np.pi * np.cumsum(60 + moved_hz) / 4800 + np.radians(jump_deg) * (since_s > 0)
    traces = {}
    for n, letter in enumerate("ABC"):
        wave = np.cos(angles - 2 * np.pi / 3 * n)
        traces[f"M_V{letter}"] = Trace(times_s, VOLTS * np.where(since_s > 0, pu, 1) * wave)
        # The current follows a sag, as it does not when a fuse blows.
        current = amperes * np.where(since_s > 0, 2 - pu, 1) * wave
        traces[f"M_I{letter}"] = Trace(times_s, current * (1 if pu else since_s == 0))
    return run(Waveforms(times_s[-1], traces), *assignments)


def operating(events):
    return {name for name in NAMES if operated(events, name)}


@pytest.mark.parametrize(
    ("seconds", "state"),
    [
        (6.1, {"pu": 0.7}), (3.1, {"pu": 0.5}), (1.3, {"pu": 0.25}), (0.4, {"pu": 0.11}),
        (1.1, {"pu": 1.2}), (2, {"hz": 57, "rate": 5}), (2, {"hz": 61.8, "rate": 5}),
        (1, {"hz": 57}), (1, {"jump_deg": 25}), (1, {"jump_deg": -2}),
    ],
    ids=str,
)  # fmt: skip
def test_the_defaults_ride_through(seconds, state):
    assert not operating(injected(seconds, **state))


@pytest.mark.parametrize(
    ("name", "delay_s", "beyond", "within"),
    [
        ("27-1", 0.3, {"pu": 0.79}, {"pu": 0.81}),
        ("27-2", 0.3, {"pu": 0.44}, {"pu": 0.46}),
        ("59-1", 0.3, {"pu": 1.16}, {"pu": 1.14}),
        ("59-2", 0.1, {"pu": 1.41}, {"pu": 1.39}),
        ("81U", 0.3, {"hz": 56.37}, {"hz": 56.43}),
        ("81O", 0.3, {"hz": 62.43}, {"hz": 62.37}),
        ("81R", 0.3, {"hz": 54, "rate": 6.3}, {"hz": 54, "rate": 5.7}),
        ("81R", 0.3, {"hz": 66, "rate": 6.3}, {"hz": 66, "rate": 5.7}),
    ],
)
def test_pickup_and_time(name, delay_s, beyond, within):
    delay = f"{name}.delay_ms={delay_s * 1e3:.0f}"
    events = injected(0.7, delay, **beyond)
    measuring_s = 0.2 if name.startswith("81") else 0.02
    assert 0 <= first_s(events, name, "M_CB") - STEP_S - delay_s < measuring_s
    assert not operated(injected(0.7, delay, **within), name)


def test_they_trip_only_when_told_to():
    assert not tripped(injected(0.3, pu=1.5))
    (trip,) = of_kind(injected(0.3, "59-2.mode=trip", pu=1.5), "trip")
    assert (trip.details["by"], trip.details["phases"]) == (["59-2"], "ABC")


def test_a_dead_line_a_blown_fuse_and_a_low_voltage_block():
    assert not operating(injected(0.6, "27-2.delay_ms=200", pu=0))
    assert not operating(injected(0.9, pu=0.55, hz=55))
    fuse = [{"channel": "M_VB", "at_s": 0.1}]
    assert not operating(simulated("27-2.delay_ms=200", fuse=fuse, duration_s=0.5).events)


def test_67n_finds_a_faint_earth_fault_ahead():
    events = run(fault("BG", ohms=300, duration_s=0.5), "67N.delay_ms=300")
    assert first_s(events, "67N", "N_CB") == pytest.approx(0.12 + 0.3, abs=0.02)


@pytest.mark.parametrize(
    ("event", "ends"),
    [
        ({"fault": {"on": "NEXT", "place": 0.1}}, {"M_CB"}),
        ({"fault": {"on": "BEHIND", "place": 0.1, "ohm": 1}}, {"N_CB"}),
        ({"fault": {"type": "BC"}}, set()),
        ({"switch": [{"name": "N_CB", "at_s": 0.1, "closed": False, "poles": "A"}]}, set()),
    ],
    ids=["behind N", "behind M", "no earth", "an open pole"],
)
def test_67n_looks_ahead_only(event, ends):
    change = {"PV.control": "synchronous"}
    found = simulated(
        "67N.delay_ms=150", closed_loop=False, change=change, duration_s=0.35, **event
    )
    assert operated(found.events, "67N") == ends
