"""CT supervision of a line or a bus. See docs/87L.md."""

from compiled.kernel import kernel
from logic.bay import Bay
from logic.function import EVERYWHERE, Function, Output
from logic.measurement.zones import measured_zone
from logic.nameplate import End
from logic.status import Blocked, Status
from logic.supervision.open_ct import CtCircuits, CtSettings, watch_cts


def ct_circuits(bay: Bay) -> CtCircuits:
    me = CtCircuits(own_arm=int(bay.system.end == End.N))
    zone, _, stage = bay.shared(measured_zone)
    settings = bay.settings(CT_SUPERVISION)
    bay.run(watch_cts, settings, me, zone, bay.logic.sampling[stage], stage=stage)
    return me


@kernel
def _report(out: Status, me: CtCircuits) -> None:
    out.blocked, out.start, out.phases = Blocked.NO, me.open != 0, me.open


def _wire(bay: Bay, settings: CtSettings, out: Status) -> None:
    bay.run(_report, out, bay.shared(ct_circuits))


CT_SUPERVISION = Function(
    "ct-supervision", "Open CT circuit", "CTS", "GAPC", CtSettings, _wire,
    outputs=(Output("CtFail", "SPS", "start"),), topologies=EVERYWHERE,
)  # fmt: skip
