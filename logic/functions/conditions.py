"""Gathering what the supervising functions know, for every element that measures distance."""

from compiled.kernel import kernel
from logic.bay import Bay
from logic.functions.ct_supervision import ct_circuits
from logic.functions.fuse_failure import FUSE_FAILURE
from logic.functions.index_direction import View, index_view
from logic.functions.open_pole import OpenPoles, open_poles
from logic.functions.power_swing import POWER_SWING, Swing, swing
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors
from logic.nameplate import End, Source
from logic.samples import Sampling
from logic.supervision.conditions import Conditions, observe
from logic.supervision.open_ct import CtCircuits


@kernel
def _gather(
    me: Conditions, end: LineEnd, v: Phasors, i: Phasors, power: Swing, view: View, pole: OpenPoles,
    cts: CtCircuits, rate: Sampling,
) -> None:  # fmt: skip
    me.swinging, me.admits, me.open_cts = power.swinging, power.admits, cts.open_here
    me.open_poles, me.lone_pole = pole.open, pole.lone
    observe(me, end, v, i, view.way, rate.per_cycle)


def conditions(bay: Bay) -> Conditions:
    me = Conditions(
        behind_inverter=bay.system.source == Source.INVERTER,
        faces_inverter=bay.system.end == End.N and bay.system.plant == Source.INVERTER,
        # Whoever switches off either of these means the zones to trip on what it keeps out.
        heeds_far_end=bay.settings(POWER_SWING).enabled and bay.settings(FUSE_FAILURE).enabled,
    )
    inputs = (bay.shared(its) for its in (swing, index_view, open_poles, ct_circuits))
    end, v, i, _ = bay.shared(terminal)
    bay.run(_gather, me, end, v, i, *inputs, bay.sampling)
    return me
