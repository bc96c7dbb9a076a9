"""A bay's inner quantities by name, so that plots need not know the structs that hold them."""

import math

from logic.bay import Bay
from logic.functions.bus_differential import bus_zone
from logic.functions.conditions import conditions
from logic.functions.index_direction import index_view
from logic.functions.line_differential import line_zone
from logic.measurement.fault_type import involves
from logic.measurement.line_end import terminal
from logic.measurement.loops import LOOPS, fault_loops
from logic.nameplate import Topology

_NOTHING = complex(math.nan, math.nan)


def readings(bay: Bay) -> dict[str, object]:
    """As they stand, in per unit; NaN for what is not measured now.

    By phase: `id` and `restraint`; on a line also the currents `m` and `n`, and their increments
    `change_m` and `change_n`. `impedance` has the faulted ones of the six loops. `index` and, on
    a double circuit, `delta_q` are single numbers.
    """
    is_bus = bay.logic.topology == Topology.BUS
    zone, permit = bay.shared(bus_zone if is_bus else line_zone)
    gate = _NOTHING if permit.blocked else 1
    found: dict[str, object] = {"id": zone.id * gate, "restraint": zone.restraint * gate}
    if is_bus:
        return found
    end, view = bay.shared(terminal).end, bay.shared(index_view)
    for n, name in enumerate("mn"):
        found |= {name: zone.arms[n].now * gate, f"change_{name}": zone.arms[n].change * gate}
    found["index"] = view.index.x if view.started else math.nan
    found["impedance"] = [faulted_impedance(bay, n) for n in range(LOOPS)]
    if bay.neighbour is not bay:
        difference = end.i.positive - bay.neighbour.shared(terminal).end.i.positive
        found["delta_q"] = (end.v.positive * difference.conjugate()).imag
    return found


def faulted_impedance(bay: Bay, n: int) -> complex:
    """Of loop `n`, if it measures the present fault."""
    loop = bay.shared(fault_loops).loops[n]
    if not involves(bay.shared(conditions).fault_type, loop.phases) or not loop.u:
        return _NOTHING
    # Only the line up to the fault is charged from this end.
    charged = min(math.sqrt(loop.distance_squared), 1.0) * loop.charging_drop
    return loop.v / (loop.u - charged) * bay.shared(terminal).end.z1
