"""A virtual IEC 61850 protection relay.

station = vied.Station.new("line", kv=230, length_km=200)
record = vied.simulate(station, "BCG place=0.3 ohm=10")
print(vied.replay(station, record))
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

import vied_aliases as _aliases  # noqa: F401

if TYPE_CHECKING:
    from vied.api.campaigns import Scores, campaign
    from vied.api.errors import Error
    from vied.api.functions import (
        Now,
        function,
        lasted,
        lingers,
        load_plugin,
        setting,
        state,
        timer,
    )
    from vied.api.record import Record
    from vied.api.result import Event, Fault, NotTripped, Operate, Result, Trip
    from vied.api.runs import replay, simulate
    from vied.api.signals import Signals
    from vied.api.station import Station
    from vied.testing import Verdicts, plan, test

# Each name's module is imported on first use, so that `import vied` does not wait for Numba.
_EXPORTS = {
    "vied.api.campaigns": ("Scores", "campaign"),
    "vied.api.errors": ("Error",),
    "vied.api.functions": (
        "Now",
        "function",
        "lasted",
        "lingers",
        "load_plugin",
        "setting",
        "state",
        "timer",
    ),
    "vied.api.record": ("Record",),
    "vied.api.result": ("Event", "Fault", "NotTripped", "Operate", "Result", "Trip"),
    "vied.api.runs": ("replay", "simulate"),
    "vied.api.signals": ("Signals",),
    "vied.api.station": ("Station",),
    "vied.testing": ("Verdicts", "plan", "test"),
}

__all__ = [
    "Error",
    "Event",
    "Fault",
    "NotTripped",
    "Now",
    "Operate",
    "Record",
    "Result",
    "Scores",
    "Signals",
    "Station",
    "Trip",
    "Verdicts",
    "campaign",
    "function",
    "lasted",
    "lingers",
    "load_plugin",
    "plan",
    "replay",
    "setting",
    "simulate",
    "state",
    "test",
    "timer",
]


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:  # or a type checker would take any misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _EXPORTS.items():
            if name in names:
                return getattr(_import_module(module), name)
        raise AttributeError(f"module 'vied' has no attribute {name!r}")
