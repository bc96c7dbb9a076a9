"""A breaker as the logic knows it: how it is wired, and where its contacts stand."""

from collections.abc import Mapping

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.bay import Bay
from logic.function import Function
from logic.nameplate import Site
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Signal, Status


class BreakerSettings(Settings):
    single_pole: bool = setting(False, "SglPol", "Each pole has its own trip and position")
    closes: bool = setting(False, "ClsEna", "It takes close commands, and has VTs on its line side")


def _derive(site: Site) -> Mapping[str, Value]:
    return {"single_pole": site.plate.single_pole, "closes": site.plate.reclose}


BREAKER = Function(
    "breaker", "How the breaker is wired", "CB", "GAPC", BreakerSettings,
    derive=_derive, is_fixed=True,
)  # fmt: skip


class Contacts(Struct):
    """A bit for each pole. One whose position is not known is in neither."""

    open: int
    closed: int


def contacts(bay: Bay) -> Contacts:
    me, signals = Contacts(), [bay.breaker_open()] * 3
    if bay.settings(BREAKER).single_pole:
        signals = [bay.breaker_open(letter) for letter in bay.letters]
    bay.run(_read, me, *signals)
    return me


@kernel
def _read(me: Contacts, a: Signal, b: Signal, c: Signal) -> None:
    me.open = a.on | b.on << 1 | c.on << 2
    me.closed = (a.valid | b.valid << 1 | c.valid << 2) & ~me.open


@kernel
def not_wired(out: Status) -> None:
    """In place of a function that this station has no wiring for."""
    out.blocked = Blocked.NOT_WIRED
