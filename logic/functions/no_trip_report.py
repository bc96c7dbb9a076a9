"""When to tell why functions have not operated: with a fault's report, or a start that stands."""

from itertools import zip_longest

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.bay import Bay
from logic.function import EVERYWHERE, Function, Output
from logic.functions.fault_report import FaultReport, fault_report
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Reason, Status


class ReviewSettings(Settings):
    after_cycles: float = setting(
        2.0, "RvwCyc", "How long a start or a withholding stands before it is explained", 1, 100
    )


class State(Struct):
    is_stirred: bool  # some function has started, or is withheld
    stirred_samples: int
    quiet_samples: int
    reviewed: bool
    reports: int


@kernel
def _is_stirred(function: Status) -> bool:
    return function.start or (function.reason == Reason.SWING and not function.blocked)


@kernel
def _note(me: State, a: Status, b: Status, c: Status, d: Status) -> None:
    """Four at a time, since a step costs more than this does."""
    me.is_stirred |= _is_stirred(a) or _is_stirred(b) or _is_stirred(c) or _is_stirred(d)


@kernel
def _step(s: ReviewSettings, me: State, out: Status, report: FaultReport, rate: Sampling) -> None:
    """`start` rises for one sample. A fault that grows has no report, but starts something."""
    wait = s.after_cycles * rate.per_cycle
    me.stirred_samples = me.stirred_samples + 1 if me.is_stirred else 0
    reported, me.reports = report.count != me.reports, report.count
    out.blocked, out.start = Blocked.NO, reported or (me.stirred_samples > wait and not me.reviewed)
    me.quiet_samples = 0 if me.is_stirred or out.start else me.quiet_samples + 1
    me.reviewed = out.start or (me.reviewed and me.quiet_samples < wait)
    me.is_stirred = False


def _wire(bay: Bay, settings: ReviewSettings, out: Status) -> None:
    me = State()
    statuses = [status for function, status in bay.statuses.items() if function.clears_faults]
    for four in zip_longest(*[iter(statuses)] * 4, fillvalue=Status()):
        bay.run(_note, me, *four)
    bay.run(_step, settings, me, out, bay.shared(fault_report), bay.sampling)


NO_TRIP_REPORT = Function(
    "no-trip-report", "Why each function did not operate", "WHY", "GAPC", ReviewSettings, _wire,
    outputs=(Output("Ind1", "SPS", "start"),), topologies=EVERYWHERE,
)  # fmt: skip
