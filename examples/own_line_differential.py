"""A line differential of one's own, scored beside ours on the same random events.

The whole table is: vied campaign random --random 60 --plugin THIS_FILE
"""

import vied


@vied.function(
    "my-87L",
    pickup_a=vied.setting(250.0, "Least differential current", 10, 10_000),
    slope=vied.setting(0.35, "Share of the two ends' currents that restrains", 0.1, 0.9),
    delay=vied.timer(),
)
def differential(now, settings, state):
    """Percent differential, confirmed for 4 ms"""
    picked_up = False
    for p in range(3):
        restraint = abs(now.i[p]) + abs(now.far_i[p])
        if abs(now.i[p] + now.far_i[p]) > max(settings.pickup_a, settings.slope * restraint):
            picked_up = True
    return vied.lasted(state.delay, picked_up, 4.0)


if __name__ == "__main__":
    scores = vied.campaign("random", random=60).functions
    for name in ("my-87L", "87L-incremental"):
        its = scores[name]
        print(
            f"{name}: {its['tripped']} of {its['internal']} faults in a median of "
            f"{its['median_ms']:.1f} ms; {its['false_trips']} false trips"
        )
