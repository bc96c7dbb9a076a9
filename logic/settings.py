"""Declaring a setting: its default, range, unit and SCL name stand in one place."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, ClassVar, TypeAlias, TypeVar, cast

from compiled.struct import Struct
from notation import quantities

Value: TypeAlias = bool | int | float | str | IntEnum
T = TypeVar("T", bound=Value)

_TRUE, _FALSE = ("true", "1", "on", "yes"), ("false", "0", "off", "no")


class SettingError(ValueError):
    """The message says what is allowed; the caller adds where the value stood."""


def word(member: IntEnum) -> str:
    """How a choice is written: a name such as ABC stays in capitals."""
    is_phases = set(member.name) <= set("ABCG")
    return member.name if is_phases else member.name.lower().replace("_", "-")


@dataclass(frozen=True)
class Setting:
    default: Value
    scl_name: str
    meaning: str
    low: float = 0
    high: float = 0
    published: Value | None = None
    name: str = ""

    @property
    def unit(self) -> str:
        return quantities.unit_of(self.name)

    @property
    def allowed(self) -> str:
        match self.default:
            case bool():
                return "true or false"
            case IntEnum():
                return ", ".join(map(word, type(self.default)))
            case str():
                return "any text"
            case int():
                return f"whole numbers from {self.low:g} to {self.high:g}"
        return f"{self.low:g} to {self.high:g}"

    def parse(self, text: str) -> Value:
        typed = text.strip().lower()
        match self.default:
            case bool():
                if typed in _TRUE + _FALSE:
                    return typed in _TRUE
            case IntEnum():
                for member in type(self.default):
                    if typed.replace("/", "-") == word(member).lower():
                        return member
            case str():
                return text.strip()
            case _:
                whole = isinstance(self.default, int)
                number = self._number(text, whole)
                if self.low <= number <= self.high and (number.is_integer() or not whole):
                    return int(number) if whole else number
        raise SettingError(f"{self.name} is {text.strip()[:40]!r}; allowed: {self.allowed}")

    def _number(self, text: str, whole: bool) -> float:
        try:
            return quantities.number(text, self.unit, whole=whole, most=self.high)
        except quantities.NotANumberError:
            return float("nan")
        except quantities.QuantityError as error:
            raise SettingError(f"{self.name}: {error}") from None


def written(value: Value) -> str:
    """As `Setting.parse` reads it."""
    match value:
        case bool():
            return str(value).lower()
        case IntEnum():
            return word(value)
        case float():
            return f"{value:.6g}"
    return str(value)


def setting(
    default: T, scl_name: str, meaning: str, low: float = 0, high: float = 0, *,
    published: T | None = None,
) -> T:  # fmt: skip
    """A field of `Settings`. `published` is its value in the profile of that name."""
    return cast(T, Setting(default, scl_name, meaning, low, high, published))


class Settings(Struct):
    """A function's settings. Text settings are for Python only: kernels do not see them."""

    declared: ClassVar[dict[str, Setting]] = {}

    def __init_subclass__(cls) -> None:
        own = {n: replace(s, name=n) for n, s in vars(cls).items() if isinstance(s, Setting)}
        cls.declared = cls.declared | own
        super().__init_subclass__()

    def __init__(self, **values: Any) -> None:
        super().__init__(**{name: s.default for name, s in self.declared.items()} | values)


class NoSettings(Settings):
    pass
