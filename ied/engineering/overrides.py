"""Settings given on the command line, in place of the SCL file's."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field

from ied.behaviour import DEVICE
from logic.function import AnyFunction
from logic.registry import FUNCTIONS
from logic.settings import SettingError, Value

PROFILES = ("default", "published")
_MOST_HINTS = 5


@dataclass(frozen=True)
class Overrides:
    """`values` are by relay (empty for all), function and setting."""

    values: dict[tuple[str, AnyFunction, str], Value] = field(default_factory=dict)
    published: bool = False

    @classmethod
    def parse(cls, assignments: Iterable[str]) -> "Overrides":
        """Each is [RELAY:]FUNCTION.SETTING=VALUE, or profile=NAME."""
        known = {
            f"{f.name}.{name}".lower(): (f, name)
            for f in (DEVICE, *FUNCTIONS)
            for name in f.declared
        }
        values, profile = {}, "default"
        for assignment in assignments:
            target, equals, text = (part.strip() for part in assignment.partition("="))
            relay, _, name = (part.strip() for part in target.rpartition(":"))
            try:
                if not equals:
                    raise SettingError("write it as NAME=VALUE, such as 85-index.mode=watch")
                if target.lower() == "profile":
                    if (profile := text.lower()) not in PROFILES:
                        raise SettingError(f"the profiles are: {', '.join(PROFILES)}")
                elif name.lower() in known:
                    function, setting = known[name.lower()]
                    value = function.declared[setting].parse(text)
                    values[relay, function, setting] = value
                else:
                    close = [f"{f.name}.{setting}" for f, setting in _near(name.lower(), known)]
                    hint = f"did you mean {' or '.join(close)}? " if close else ""
                    raise SettingError(f"there is no such setting; {hint}'vied settings' lists all")
            except SettingError as error:
                raise SettingError(f"--set {assignment}: {error}") from None
        return cls(values, profile == "published")

    def apply(self, relay: str, function: AnyFunction, values: dict[str, Value]) -> None:
        for name, setting in function.declared.items():
            if self.published and setting.published is not None:
                values[name] = setting.published
        for scope in ("", relay.casefold()):
            for (its_relay, its_function, name), value in self.values.items():
                if its_function is function and its_relay.casefold() == scope:
                    values[name] = value


def _near(name: str, known: dict[str, tuple[AnyFunction, str]]) -> list[tuple[AnyFunction, str]]:
    """What the name is short for, as 87L.mode or 21-z2.delay is; or else the most alike."""
    function, _, setting = name.rpartition(".")
    longer = [
        (f, its)
        for f, its in known.values()
        if f.name.lower().startswith(function) and setting and its.startswith(setting)
    ]
    return longer[:_MOST_HINTS] or [known[c] for c in difflib.get_close_matches(name, known, 1)]
