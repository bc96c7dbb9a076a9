"""Short random events: sudden faults inside and outside, and switching.

Stored results cite these by seed and number, so no throw of the dice may be added or moved.
"""

import math
import random
from collections.abc import Callable, Mapping
from typing import Any

from testbed.grid.network import Control, load_network
from testbed.grid.scenario import FAULT_TYPES, Scenario, Study, sites_of
from testbed.grid.simulation import Simulation

_NETWORKS = {
    "two-bus": 4, "two-bus-weak": 2, "thesis-ibr": 1, "double-circuit": 4, "pv-bus": 3,
    "nine-bus": 0.5, "nine-bus-converters": 0.5, "new-england-39": 1, "new-england-39-double": 1,
    "ieee-118": 0.5,
}  # fmt: skip
START_S, _AFTER_S = 0.1, 0.2
# A CT is chosen for the fault current that it will see: it holds out for at least this long.
_SATURATION_FREE_MS = 3.0
_LEAST_KNEE_PU = 2.0


def _kind(event: Callable[[], object]) -> str:
    return event.__name__.replace("_", " ")


class Draw:
    """Each kind of event is a method that fills in the scenario's `contents`."""

    def __init__(self, seed: int, number: int, networks: Mapping[str, float] = _NETWORKS) -> None:
        self.dice = dice = random.Random(f"{seed}/{number}")
        (name,) = dice.choices(list(networks), list(networks.values()))
        self.network = load_network(name)
        self.plate = self.network.nameplate
        self.breakers = [site.breaker for site in sites_of(self.plate)]
        self.now_s = START_S + dice.uniform(0, 0.02)
        self.saturates, self.ohm_scale = False, 1.0
        self.contents: dict[str, Any] = {
            "network": name,
            "seed": dice.randrange(2**31),
            "change": {
                "PV.control": dice.choice(list(Control)).value,
                "PV.output_pu": dice.choice([0.1, 0.25, 0.5, 0.75, 1.0]),
            },
            "off_nominal_hz": dice.choices([0, -2, -0.5, 0.5, 2], [20, 1, 1, 1, 1])[0],
            "closed_loop": dice.random() < 0.7,
            "breaker_ms": round(dice.uniform(25, 50), 1),
            "instruments": {
                "ratio_error": 0.01,
                "noise": 0.02 if dice.random() < 0.1 else 0.001,
                "cvt": dice.random() < 0.25,
                "harmonics": [(5, 0.04), (7, 0.03), (1.125, 0.005)] if dice.random() < 0.05 else [],
            },
            **{key: [] for key in ("fault", "switch", "swing", "fuse", "open")},
        }

    def _later(self, low_s: float, high_s: float) -> None:
        self.now_s += self.dice.uniform(low_s, high_s)

    def _fault(self, **where: Any) -> dict[str, Any]:
        kind = self.dice.choices(FAULT_TYPES, [3, 3, 3, 1, 1, 1, 1, 1, 1, 2])[0]
        most_ohm = 300 if len(kind) == 2 and "G" in kind else 100 if "G" in kind else 30
        ohm = self.ohm_scale * math.exp(self.dice.uniform(math.log(0.1), math.log(most_ohm)))
        fault = {"type": kind, "ohm": round(ohm, 2), "at_s": round(self.now_s, 5)}
        fault["place"] = round(min(max(self.dice.uniform(-0.05, 1.05), 0.01), 0.99), 2)
        self.contents["fault"].append(fault := fault | where)
        return fault

    def _switch(self, name: str, closed: bool, poles: str = "ABC") -> None:
        """The poles of a breaker do not close quite together."""
        for pole in poles:
            at_s = round(self.now_s + (self.dice.uniform(0, 0.002) if closed else 0), 5)
            self.contents["switch"].append(
                {"name": name, "at_s": at_s, "closed": closed, "poles": pole}
            )

    def _some_fault(self) -> None:
        self.dice.choice([self.internal, self.external])()

    def internal(self) -> dict[str, Any]:
        self.saturates = self.dice.random() < 0.1
        return self._fault(circuit=self.dice.randint(1, 2 if self.plate.z0m_ohm else 1))

    def external(self) -> dict[str, Any]:
        station, line = self.network.station, self.network.protected
        ends = set(line.ends) if line else {station.bus}
        near = [
            its for its in self.network.line if its != line and ends & set(its.ends) and its.c1_nf
        ]
        places = [its.name for its in near] + (list(line.ends) if line else [])
        fault = self._fault(on=self.dice.choice([*places, *places, "PV_BUS"]))
        self.saturates = self.dice.random() < 0.4
        if self.dice.random() < 0.4:
            fault["lasts_s"] = round(self.dice.uniform(0.04, 0.12), 4)
        return fault

    def evolving(self) -> None:
        first = self.internal()
        first["type"], second = self.dice.sample(["AG", "BG", "CG"], 2)
        self._later(0.008, 0.03)
        self._fault(type=second, place=first["place"], circuit=first["circuit"])

    def external_then_internal(self) -> None:
        self.external().pop("lasts_s", None)
        self._later(0.02, 0.08)
        self.internal()

    def cross_country(self) -> None:
        for circuit, kind in enumerate(self.dice.sample(["AG", "BG", "CG"], 2), 1):
            self._fault(type=kind, circuit=circuit)

    def circuit_out(self) -> None:
        self.contents["open"] = ["M2_CB", "N2_CB"]
        if self.dice.random() < 0.6:
            self.internal()["circuit"] = 1
        else:
            self.external()

    def breaker_opens(self) -> None:
        self._switch(self.dice.choice(self.breakers), False)

    def sequential_clearing(self) -> None:
        """One end opens well before the other, which reverses the healthy circuit's current."""
        fault = self.internal()
        circuit = fault["circuit"] if self.plate.z0m_ohm else ""
        self.contents["closed_loop"] = False
        for end in self.dice.sample("MN", 2):
            self._later(0.04, 0.08)
            self._switch(f"{end}{circuit}_CB", False)

    def energising(self) -> None:
        self.contents["open"] = ends = [b for b in self.breakers if b[1] != "2"]
        self.contents["change"]["PV.output_pu"] = 0.1
        self._switch(ends[-1], True)

    def switch_onto_fault(self) -> None:
        self.energising()
        self._fault(at_s=0.0)

    def load_step(self) -> None:
        self.contents["change"]["LOAD.mw"] = round(
            self.plate.kv * self.plate.rated_current_a * 5e-4
        )
        closing = self.dice.random() < 0.5
        self.contents["open"] = ["LOAD"] if closing else []
        self._switch("LOAD", closing)

    def swing(self) -> None:
        self.contents["change"]["PV.control"] = "synchronous"
        swing = {
            "degrees": round(self.dice.uniform(30, 170)),
            "hz": round(self.dice.uniform(0.5, 2), 2),
        }
        self.contents["swing"] = [{"name": "PV", "at_s": START_S, **swing}]
        self._later(0.15, 0.7)
        if self.dice.random() < 0.6:
            self._some_fault()

    def fuse_failure(self) -> None:
        bus = "BUS" if self.network.station.bus else self.dice.choice("MN")
        for letter in self.dice.sample("ABC", self.dice.randint(1, 3)):
            self.contents["fuse"].append(
                {"channel": f"{bus}_V{letter}", "at_s": round(self.now_s, 5)}
            )
        self._later(0.05, 0.1)
        if self.dice.random() < 0.6:
            self._some_fault()

    def weights(self) -> dict[Callable[[], object], float]:
        is_line, is_double = self.network.protected is not None, bool(self.plate.z0m_ohm)
        return {
            self.internal: 8, self.external: 10, self.evolving: 1, self.external_then_internal: 1,
            self.cross_country: is_double, self.circuit_out: 2 * is_double, self.breaker_opens: 1,
            self.energising: is_line, self.switch_onto_fault: 0.5 * is_line, self.swing: 1,
            self.load_step: any(load.name == "LOAD" for load in self.network.load),
            self.fuse_failure: 1, self.sequential_clearing: 2 * is_double,
        }  # fmt: skip

    def kinds(self) -> list[str]:
        return list(map(_kind, self.weights()))

    def happen(self) -> str:
        weights = self.weights()
        (event,) = self.dice.choices(list(weights), list(weights.values()))
        event()
        self.contents["duration_s"] = round(self.now_s + _AFTER_S, 3)
        return _kind(event)

    def undersize_a_ct(self) -> None:
        """Find the knee that the currents of this event reach no sooner than allowed."""
        study = Study.of(Scenario(**self.contents))
        per_ms = 80 * self.plate.frequency_hz / 1e3
        ct, remanence = (
            self.dice.choice(self.breakers).removesuffix("_CB"),
            self.dice.uniform(-0.7, 0.7),
        )
        holds_ms = self.dice.uniform(_SATURATION_FREE_MS, 4 * _SATURATION_FREE_MS)
        until_ms = study.scenario.fault[0].at_s * 1e3 + holds_ms
        samples = Simulation(study, round(per_ms * 1e3)).take(round(until_ms * per_ms))
        knee_a = _LEAST_KNEE_PU * self.plate.rated_current_a
        for letter in "ABC":
            flux = samples[f"{ct}_I{letter}"].cumsum() * 2 * math.pi / 80 / math.sqrt(2)
            flux -= flux[:80].mean()
            knee_a = max(knee_a, flux.max() / (1 - remanence), -flux.min() / (1 + remanence))
        core = {"ct": ct, "knee_a": round(knee_a), "remanence": round(remanence, 2)}
        self.contents["instruments"]["saturation"] = [core]
