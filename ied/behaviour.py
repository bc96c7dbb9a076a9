"""The test modes of IEC 61850 Edition 2, which hold for the whole relay."""

from enum import IntEnum

from logic.function import EVERYWHERE, Function, Scope
from logic.settings import Settings, setting


class Mod(IntEnum):
    ON = 1
    BLOCKED = 2
    TEST = 3
    TEST_BLOCKED = 4
    OFF = 5

    @property
    def is_test(self) -> bool:
        return self in (Mod.TEST, Mod.TEST_BLOCKED)

    @property
    def may_trip(self) -> bool:
        return self in (Mod.ON, Mod.TEST)


class DeviceSettings(Settings):
    mod: Mod = setting(Mod.ON, "Mod", "Test marks all outputs; blocked holds the trip back")
    sim: bool = setting(False, "Sim", "Follow simulated streams and GOOSE; in LPHD1")


# Its values stand in LLN0 and LPHD1, which every IED has, and in no setting group.
DEVICE = Function(
    "device",
    "Test and simulation",
    "",
    "LLN0",
    DeviceSettings,
    topologies=EVERYWHERE,
    scope=Scope.RELAY,
)
