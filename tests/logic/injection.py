"""Waveforms from phasors that are any function of time, as a test set would give them."""

import numpy as np

from logic.nameplate import Nameplate, Source
from testbed.grid.phasor_faults import Fault, TwoSources
from testbed.waveforms import Trace, Waveforms
from tests.helpers import of_kind

# Between two generators, and with no charging current to blur a threshold.
PLAIN = Nameplate.estimated(
    z1_ohm=4 + 40j, z0_ohm=20 + 120j, charging_current_a=0, source_m=Source.SYNCHRONOUS
)
GRID = TwoSources(PLAIN, plant_pu=0.02 + 0.25j, plant_zero_pu=0.02 + 0.25j)
CYCLE_S = 1 / 60


def times_s(duration_s):
    return np.arange(round(duration_s * 4800) + 1) / 4800


def injected(duration_s, plate=PLAIN, **sets):
    """Each of `sets` is per unit: `M_I` a balanced set, `M_IA` added to one phase of it."""
    t, traces = times_s(duration_s), {}
    for name in {name.partition("_")[0] + "_" + name.partition("_")[2][0] for name in sets}:
        base = plate.rated_current_a if name[-1] == "I" else plate.kv * 1e3 / 3**0.5
        for p, letter in enumerate("ABC"):
            parts = (sets.get(name, 0), sets.get(name + letter, 0))
            phasor = sum(its(t) if callable(its) else its for its in parts)
            turning = np.exp(2j * np.pi * (60 * t - p / 3))
            traces[name + letter] = Trace(t, (2**0.5 * base * phasor * turning).real)
    return Waveforms(duration_s, traces)


def from_on(start_s, value, before=0):
    return lambda t: np.where(t < start_s, before, value)


def faults(duration_s, *states, grid=GRID):
    """Each state is a time, and then a fault's type, place and ohms, or nothing for none."""
    states = [(time_s, Fault(*fault) if fault else None) for time_s, *fault in states]
    return grid.waveforms(states, duration_s)


def silenced(waveforms, label, start_s, end_s=np.inf):
    trace = waveforms.traces[label]
    trace.values[(start_s <= trace.times_s) & (trace.times_s < end_s)] = 0
    return waveforms


def operations_s(events, function, breaker="M_CB"):
    found = of_kind(events, "operate", function=function, breaker=breaker)
    return [event.time_ns / 1e9 for event in found]


def alarms(events, function, ied="IED_M"):
    found = of_kind(events, "alarm", function=function, ied=ied)
    return [(event.details["on"], event.details.get("phases")) for event in found]


def why_not(events, function, ied="IED_M"):
    """Each reason that was given, in words."""
    reviews = (event.details["functions"] for event in of_kind(events, "not_tripped", ied=ied))
    return [its["why"] for review in reviews for its in review if its["function"] == function]
