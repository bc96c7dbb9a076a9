"""Random events for a line that trips one pole and recloses.

Stored results cite these by seed and number, so no throw of the dice may be added or moved.
"""

from collections.abc import Callable
from typing import Any

from testbed.campaign.sudden_events import Draw

# What `vied new --single-pole --reclose` writes.
TERMINAL = ("breaker.single_pole=true", "breaker.closes=true")
# Short dead times, which still outlast an arc; and none of the schemes that only watch.
SETTINGS = (
    *TERMINAL, "79.single_pole_ms=400", "79.three_pole_ms=350",
    *(f"85-{name}.mode=off" for name in ("dutt", "putt", "pott", "dcb")),
)  # fmt: skip

_NETWORKS = {
    "two-bus": 4, "two-bus-weak": 2, "double-circuit": 2, "short-line": 2, "long-line": 0.5,
    "double-circuit-400kv": 1, "thesis-ibr": 0.5,
}  # fmt: skip
_REFERENCE_OHM = 132.0  # the base impedance that the sudden events' resistances were chosen for
# With the time that every event runs on for, until both ends have reclosed.
_CYCLE_S = 0.55
_EARTH = ("AG", "BG", "CG")


class TerminalDraw(Draw):
    def __init__(self, seed: int, number: int) -> None:
        super().__init__(seed, number, _NETWORKS)
        self.ohm_scale = self.plate.base_ohm / _REFERENCE_OHM
        self.contents["closed_loop"] = True
        if self.dice.random() < 0.3:
            self.contents["change"]["PV.control"] = "synchronous"

    def _earth(self, **keys: Any) -> dict[str, Any]:
        fault = self.internal()
        fault.update(type=self.dice.choice(_EARTH), **keys)
        return fault

    def _phases(self, **keys: Any) -> dict[str, Any]:
        fault = self.internal()
        ohm = min(fault["ohm"], round(30 * self.ohm_scale, 2))
        kind = self.dice.choice(["AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"])
        fault.update(type=kind, ohm=ohm, **keys)
        return fault

    def transient_earth_fault(self) -> None:
        self._earth(transient=True)
        self.now_s += _CYCLE_S

    def permanent_earth_fault(self) -> None:
        self._earth()
        self.now_s += _CYCLE_S

    def phase_fault(self) -> None:
        self._phases(transient=self.dice.random() < 0.7)
        self.now_s += _CYCLE_S

    def second_fault(self) -> None:
        """In another phase: while the first is cleared, or in the dead time."""
        first = self._earth(transient=True)
        self._later(*self.dice.choice([(0.005, 0.1), (0.1, 0.35)]))
        kind = self.dice.choice([its for its in _EARTH if its != first["type"]])
        self._fault(type=kind, circuit=first["circuit"], transient=True)
        self.now_s += _CYCLE_S

    def outside_in_dead_time(self) -> None:
        self._earth(transient=True)
        end_s = self.now_s + _CYCLE_S
        self._later(0.15, 0.3)
        self.external()["lasts_s"] = round(self.dice.uniform(0.04, 0.12), 4)
        self.saturates, self.now_s = False, end_s

    def both_circuits(self) -> None:
        for circuit, kind in enumerate(self.dice.sample(_EARTH, 2), 1):
            self._fault(type=kind, circuit=circuit, transient=True)
        self.now_s += _CYCLE_S

    def stuck_breaker(self) -> None:
        fault = self.dice.choice([self._earth, self._phases])()
        circuit = fault["circuit"] if self.plate.z0m_ohm else ""
        self.contents["stuck"] = [f"{self.dice.choice('MN')}{circuit}_CB"]
        self.contents["backup"] = True
        self.now_s += _CYCLE_S

    def drifting_island(self) -> None:
        """The plant's angle runs away while it is alone."""
        self.contents["change"]["PV.control"] = "synchronous"
        self._phases(transient=True)
        swing = {"degrees": self.dice.randint(-180, 180), "hz": round(self.dice.uniform(0.1, 2), 2)}
        self.contents["swing"] = [{"name": "PV", "at_s": round(self.now_s + 0.08, 5), **swing}]
        self.now_s += 1.5 * _CYCLE_S

    def fuse_before_closing(self) -> None:
        """On either side of either breaker, before the fault or at any time after it."""
        fault = self._phases(transient=True, circuit=1)
        end, circuit = self.dice.choice("MMN"), "1" if self.plate.z0m_ohm else ""
        side = self.dice.choice([end, end, f"{end}{circuit}L"])
        at_s = round(fault["at_s"] + self.dice.uniform(-0.05, 0.5), 5)
        for letter in self.dice.sample("ABC", self.dice.choice([1, 2, 3, 3, 3])):
            self.contents["fuse"].append({"channel": f"{side}_V{letter}", "at_s": at_s})
        self.now_s += _CYCLE_S

    def weights(self) -> dict[Callable[[], object], float]:
        return {
            self.transient_earth_fault: 5, self.permanent_earth_fault: 2.5, self.phase_fault: 3,
            self.second_fault: 2.5, self.outside_in_dead_time: 1, self.stuck_breaker: 1,
            self.both_circuits: bool(self.plate.z0m_ohm), self.drifting_island: 1,
            self.fuse_before_closing: 1.5,
        }  # fmt: skip
