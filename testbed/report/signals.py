"""A relay's inner quantities at every sample, in primary units. The relays run a second time."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compiled.struct import Bools, Complexes, Floats
from logic.bay import Bay
from logic.function import Mode
from logic.functions.bus_differential import bus_zone
from logic.functions.line_differential import line_zone
from logic.functions.trip import TRIP
from logic.measurement.line_end import terminal
from logic.nameplate import Topology
from logic.system import base_volts, phase_letters
from testbed.equipment.bench import Bench
from testbed.equipment.devices import Equipment
from testbed.equipment.injection import NS_PER_S
from testbed.replay.run import scripted
from testbed.replay.sources import Source

Arrays = dict[str, NDArray[Any]]

_TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / 3
_PAIRS = (("A", "B"), ("B", "C"), ("C", "A"))
# Below this current a loop's impedance is only noise.
_LEAST_CURRENT_PU = 0.02


def signals(
    source: Source, equipment: Equipment, delay_ns: int, relay: int, circuit: int, until_s: float
) -> tuple[Floats, Arrays]:
    """The times, and the arrays by name."""
    bench = Bench(equipment.relays, delay_ns)
    bay, rate_hz = bench.relays[relay].logic.bays[circuit - 1], equipment.relays[relay].rate_hz
    views = _views(bay)
    times_s: list[float] = []
    rows: list[bytes] = []
    for frames in scripted(source, bench, equipment):
        while frames.count and (time_ns := int(frames.times_ns[0])) <= until_s * NS_PER_S:
            # Half a period takes in all that belongs to one sample.
            sample = math.floor(time_ns * rate_hz / NS_PER_S + 0.5)
            now, frames = frames.split(math.ceil((sample + 0.5) * NS_PER_S / rate_hz) + 1)
            bench.feed(now)
            if sample >= 0 and times_s[-1:] == [sample / rate_hz]:
                del times_s[-1], rows[-1]
            if sample >= 0:
                times_s.append(sample / rate_hz)
                rows.append(b"".join([view.tobytes() for view in views.values()]))
        if frames.count:
            break
    layout = np.dtype([(name, view.dtype, view.shape) for name, view in views.items()])
    table = np.frombuffer(b"".join(rows), layout)
    return np.array(times_s), _named(bay, np.array(times_s), {name: table[name] for name in views})


def _views(bay: Bay) -> Arrays:
    """Live views of the relay's own memory."""
    is_bus = bay.logic.topology == Topology.BUS
    zone = bay.shared(bus_zone if is_bus else line_zone)[0]
    structs: dict[str, tuple[Any, tuple[str, ...]]] = {
        "zone": (zone, ("id", "restraint", "blocked"))
    }
    if not is_bus:
        its = bay.shared(terminal)
        structs |= {"I": (its.i, ("now", "ready")), "V": (its.v, ("now", "ready"))}
        structs |= {"end": (its.end, ("z1", "z0")), "frequency": (its.frequency, ("deviation",))}
    views = {
        f"{name} {field}": struct.memory[field]
        for name, (struct, fields) in structs.items()
        for field in fields
    }
    for function, status in bay.statuses.items():
        if function is TRIP:
            views["trip"] = status.memory["operate"]
        elif function.mode is not None and bay.mode(function) != Mode.OFF:
            for field in ("start", "operate", "blocked"):
                views[f"{function.name}.{field}"] = status.memory[field]
    return views


def _named(bay: Bay, times_s: Floats, raw: Arrays) -> Arrays:
    system, letters = bay.system, phase_letters(bay.system)
    # The relay's phasors turn with time; against a cosine at time zero they stand still.
    turned = np.exp(-2j * np.pi * system.frequency_hz * times_s)[:, None]
    found: Arrays = {}

    def add(name: str, table: NDArray[Any], ready: Bools) -> NDArray[Any]:
        table = np.where(ready[:, None], table, np.nan)
        found.update(sorted((name.format(x), table[:, n]) for n, x in enumerate(letters)))
        return table

    if "V now" in raw:
        for quantity, base in (("I", system.rated_current_a), ("V", base_volts(system))):
            table = add(
                quantity + "{}", raw[f"{quantity} now"] * base * turned, raw[f"{quantity} ready"]
            )
            found |= {f"{quantity}{n}": its for n, its in enumerate(_TO_SEQUENCES @ table.T)}
        found["frequency"] = system.frequency_hz * (1 + raw["frequency deviation"])
        found |= _impedances(found, raw["end z1"], raw["end z0"], system.rated_current_a)
    complete = raw["zone blocked"] == 0
    add("operate_{}", abs(raw["zone id"]) * system.rated_current_a, complete)
    add("restraint_{}", raw["zone restraint"] * system.rated_current_a, complete)
    return found | {name: its != 0 for name, its in raw.items() if " " not in name}


def _impedances(x: Arrays, z1: Complexes, z0: Complexes, rated_a: float) -> Arrays:
    """V / (I + k0 3 I0) for the earth loops, and ΔV / ΔI between phases."""
    with np.errstate(all="ignore"):
        residual = (z0 - z1) / z1 * x["I0"]
        loops = {f"{p}G": (x[f"V{p}"], x[f"I{p}"] + residual) for p in "ABC"}
        loops |= {p + q: (x[f"V{p}"] - x[f"V{q}"], x[f"I{p}"] - x[f"I{q}"]) for p, q in _PAIRS}
        return {
            f"Z_{name}": np.where(abs(i) > _LEAST_CURRENT_PU * rated_a, v / i, np.nan)
            for name, (v, i) in loops.items()
        }
