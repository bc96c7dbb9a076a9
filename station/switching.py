"""An operator's commands to the breakers, and the relay's answers."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ied import names
from ied.behaviour import DEVICE, DeviceSettings
from ied.config import RelayConfig
from ied.events import Event
from logic.bay import SettingSheet, mode_in
from logic.breaker import BREAKER
from logic.function import Mode
from logic.functions.breaker_control import BREAKER_CONTROL, ControlSettings
from logic.settings import SettingError, word
from logic.system import SYSTEM, SystemSettings

_ANSWER_S = 2.0  # beyond the time that the relay may take


@dataclass
class Pending:
    """`reason` is for scripts and `why` for people; neither is set if the breaker has moved."""

    deadline_s: float
    is_answered: bool = False
    reason: str | None = "no-answer"
    why: str | None = "the relay does not answer"

    @property
    def is_over(self) -> bool:
        return self.is_answered or time.monotonic() > self.deadline_s


def why_not(sheets: Sequence[SettingSheet], circuit: int) -> str | None:
    """Why a circuit's breaker takes no command at all."""
    sheet, mod = sheets[circuit - 1], DeviceSettings(**sheets[0][DEVICE]).mod
    if not sheet.get(BREAKER, {}).get("closes"):
        return "it is not wired for commands; write the station with 'vied new --reclose'"
    if mode_in(sheet, BREAKER_CONTROL) != Mode.TRIP:
        return "breaker control is not switched on; set control.mode=trip"
    return None if mod.may_trip else f"device.mod is {word(mod)}"


class Switching:
    """A breaker takes one command at a time."""

    def __init__(self, config: RelayConfig, send: Callable[[dict[str, object]], None]) -> None:
        end = SystemSettings(**config.sheets[0][SYSTEM]).end
        sites = names.sites(config.topology, end, config.circuits)
        self.breakers = [site.breaker for site in sites]
        self._send = send
        self._pending: dict[int, Pending] = {}

    def operate(
        self, sheets: Sequence[SettingSheet], circuit: int, close: bool, by: str
    ) -> Pending:
        """Raises SettingError, and then nothing was sent."""
        problem, earlier = why_not(sheets, circuit), self._pending.get(circuit)
        if earlier and not earlier.is_over:
            problem = "another command is under way; try again in a second"
        if problem:
            raise SettingError(f"{self.breakers[circuit - 1]}: {problem}")
        values = dict(sheets[circuit - 1][BREAKER_CONTROL])
        del values["mode"]
        times = ControlSettings(**values)
        longest_s = (times.wait_ms + times.pulse_ms) / 1e3 + _ANSWER_S
        pending = self._pending[circuit] = Pending(time.monotonic() + longest_s)
        self._send({"command": {"circuit": circuit, "close": close, "by": by}})
        return pending

    def hear(self, event: Event) -> None:
        if event.kind == "controlled" and (its := self._pending.get(event.details["circuit"])):
            its.reason, its.why = event.details["reason"], event.details["why"]
            its.is_answered = True
