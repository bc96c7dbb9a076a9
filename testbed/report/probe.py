"""What a relay's functions saw during an event, for plotting. The relays run a second time."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from compiled.struct import Complexes
from logic.bay import Bay
from logic.readings import readings
from processbus.link import Frames
from testbed.equipment.bench import Bench
from testbed.equipment.devices import Equipment

_POINTS_PER_CYCLE = 20


class Seen(NamedTuple):
    """By one bay. Each series has a row for each time, in per unit."""

    title: str
    bay: Bay
    times_s: list[float]
    series: dict[str, Complexes]


def probe(
    blocks: Iterable[Frames], equipment: Equipment, start_s: float, end_s: float
) -> list[Seen]:
    bench = Bench(equipment.relays)
    bays = {
        relay.config.name + (f", circuit {bay.circuit}" if bay.neighbour is not bay else ""): bay
        for relay in bench.relays
        for bay in relay.logic.bays
        if bay.zone is bay
    }
    rows: dict[str, dict[str, list[object]]] = {title: defaultdict(list) for title in bays}
    step_s = 1 / (_POINTS_PER_CYCLE * equipment.system.frequency_hz)
    due_s, times_s = np.arange(start_s, end_s, step_s).tolist(), []
    for frames in blocks:
        while due_s and frames.count and frames.times_ns[frames.count - 1] >= due_s[0] * 1e9:
            before, frames = frames.split(round(due_s[0] * 1e9))
            bench.feed(before)
            times_s.append(due_s.pop(0))
            for title, bay in bays.items():
                for name, value in readings(bay).items():
                    rows[title][name].append(value)
        if not due_s:
            break
        bench.feed(frames)
    return [
        Seen(
            title, bay, times_s, {name: np.array(its, complex) for name, its in rows[title].items()}
        )
        for title, bay in bays.items()
    ]
