"""How long each function takes for an earth fault, as its resistance grows."""

import vied

FUNCTIONS = ("87L-incremental", "85-index", "21-z1")

station = vied.Station.new("line", kv=230, length_km=200)
print(f"{'ohm':>5}", *(f"{name:>16}" for name in FUNCTIONS))
for ohm in (1, 10, 30, 100, 300):
    # The breakers stay closed, so that the fastest function does not end the fault for the others.
    scenario = {
        "closed_loop": False,
        "fault": {"type": "AG", "at_s": 0.1, "place": 0.5, "ohm": ohm},
    }
    result = vied.replay(station, vied.simulate(station, scenario))
    times = {
        its.function: f"{(its.time_s - 0.1) * 1e3:.1f} ms"
        for its in result.operates
        if its.ied == "IED_N"
    }
    print(f"{ohm:5}", *(f"{times.get(name, '-'):>16}" for name in FUNCTIONS))
