"""Pole discordance: a breaker is not left with some poles open and others closed."""

from compiled.kernel import kernel
from logic.arithmetic import ALL_PHASES
from logic.bay import Bay
from logic.breaker import BREAKER, Contacts, contacts, not_wired
from logic.coordination import Coordination, coordination
from logic.function import OPERATE, START, Function, Mode
from logic.functions.trip import connect
from logic.measurement.poles import Poles, poles
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Status, conclude
from logic.timers import Timer, lasted

# A breaker's three poles move within this time.
_SPREAD_CYCLES = 3.0


class DiscordanceSettings(Settings):
    delay_ms: int = setting(
        1500, "OpDlTmms", "Time delay; longer than any other recloser's dead time", 100, 60_000
    )


@kernel
def _step(
    s: DiscordanceSettings, out: Status, breaker: Contacts, pole: Poles, others: Coordination,
    spread: Timer, delay: Timer, rate: Sampling,
) -> None:  # fmt: skip
    """A contact that says open while its pole carries current is a broken contact."""
    differ = breaker.open & pole.without_current != 0 and breaker.closed != 0
    out.blocked, out.start = Blocked.NO, lasted(spread, differ, _SPREAD_CYCLES * rate.per_cycle)
    is_due = lasted(delay, differ and not others.in_dead_time, s.delay_ms * rate.per_ms)
    conclude(out, is_due or others.gave_up, ALL_PHASES)


def _wire(bay: Bay, settings: DiscordanceSettings, out: Status) -> None:
    if not bay.settings(BREAKER).single_pole:
        return bay.run(not_wired, out)
    inputs = bay.shared(contacts), bay.shared(poles), bay.shared(coordination)
    bay.run(_step, settings, out, *inputs, Timer(), Timer(), bay.sampling)
    return connect(bay, POLE_DISCORDANCE)


POLE_DISCORDANCE = Function(
    "pole-discordance", "Pole discordance", "DSC", "GAPC", DiscordanceSettings, _wire, Mode.OFF,
    (START, OPERATE), for_faults=False,
    derive=lambda site: {"mode": Mode.TRIP if site.plate.single_pole else Mode.OFF},
)  # fmt: skip
