"""Random events that last longer or begin less plainly, on a wider choice of networks."""

import math
from collections.abc import Callable
from typing import Any

from testbed.campaign.sudden_events import START_S, Draw
from testbed.grid.network import Thevenin

_NETWORKS = {
    "two-bus": 2, "two-bus-weak": 1, "double-circuit": 2, "pv-bus": 1.5, "short-line": 2,
    "long-line": 2, "double-circuit-400kv": 1.5, "resistance-earthed": 2,
    "resistance-earthed-bus": 1,
}  # fmt: skip
# A few, since each length is a station of its own, which takes longer to design than to run.
_LENGTHS = (0.3, 0.6, 1.0, 1.0)
_SOURCE_IMPEDANCES = (0.5, 1.0, 1.0, 2.0)
_REFERENCE_OHM = 132.0  # the base impedance that the sudden events' resistances were chosen for
_ZONE_2_S, _ZONE_3_S = 0.4, 1.0  # the default delays
_GROWS_FROM_PU = 0.03  # of the rated current: less than the CTs' errors can hide
_LONGEST_UNCOMPENSATED_KM = 250  # a longer line is energised with reactors at its open end


class VariedDraw(Draw):
    def __init__(self, seed: int, number: int) -> None:
        super().__init__(seed, number, _NETWORKS)
        self.ohm_scale = self.plate.base_ohm / _REFERENCE_OHM
        self.change: dict[str, Any] = self.contents["change"]
        if line := self.network.protected:
            self.change[f"{line.name}.km"] = round(line.km * self.dice.choice(_LENGTHS), 1)
        times = self.dice.choice(_SOURCE_IMPEDANCES)
        for source in self.network.source:
            self._scale(source, times)
        # So half the plants are synchronous, which is what distance relays were made for.
        if self.dice.random() < 0.4:
            self.change["PV.control"] = "synchronous"
        if times > 1:
            self._limit_output(0.5)

    def _scale(self, source: Thevenin, times: float) -> None:
        """A neutral resistor, which is nearly all of R0 where there is one, stays as it is."""
        self.change[f"{source.name}.z1"] = [ohms * times for ohms in source.z1]
        self.change[f"{source.name}.z0"] = [source.z0[0], source.z0[1] * times]

    def _limit_output(self, most_pu: float) -> None:
        """So that the plant stays in step on the weakened grid."""
        self.change["PV.output_pu"] = min(self.change["PV.output_pu"], most_pu)

    def _ohms(self, low_pu: float, high_pu: float) -> float:
        per_unit = math.exp(self.dice.uniform(math.log(low_pu), math.log(high_pu)))
        return round(per_unit * self.plate.base_ohm, 3)

    def _grow(self, fault: dict[str, Any]) -> None:
        """To between one and ten times the rated current, if the sources can give it."""
        fault.pop("lasts_s", None)
        per_phase = 1 if "G" in fault["type"] or fault["type"] == "ABC" else math.sqrt(3)
        fault["from_ohm"] = round(self.plate.base_ohm / _GROWS_FROM_PU)
        fault["ohm"] = self._ohms(0.1 * per_phase, per_phase)
        if len(fault["type"]) == 3 and "G" in fault["type"]:
            fault["type"] = fault["type"][0] + "G"  # two phases would be joined from the start
        fault["grows_s"] = round(self.dice.uniform(0.1, 2.0), 2)
        self.now_s += fault["grows_s"]

    def _stand(self, fault: dict[str, Any]) -> None:
        """No breaker obeys, so that the delayed zones run out."""
        fault.pop("lasts_s", None)
        fault["ohm"] = self._ohms(0.0005, 0.1)
        self.contents["closed_loop"] = False
        self.now_s += self.dice.choice([_ZONE_2_S, _ZONE_3_S])

    def _internal_on(self, phases: str) -> None:
        """Between two of these, or one and the earth: a dead phase would give it no current."""
        fault = self.internal()
        if len({*phases, "G"} & set(fault["type"])) < 2:
            fault["type"] = self.dice.choice(phases) + "G"

    def inside(self) -> None:
        self.internal()

    def outside(self) -> None:
        self.external()

    def growing_inside(self) -> None:
        self._grow(self.internal())

    def growing_outside(self) -> None:
        self._grow(self.external())

    def standing_inside(self) -> None:
        self._stand(self.internal())

    def standing_outside(self) -> None:
        if self.plate.z0m_ohm and self.dice.random() < 0.3:
            self.contents["open"] = ["M2_CB", "N2_CB"]
        self._stand(self.external())

    def fault_after_a_dip(self) -> None:
        """An external fault is cleared, and another follows, inside or outside."""
        lasts_s = self.external()["lasts_s"] = round(self.dice.uniform(0.05, 0.15), 4)
        self._later(lasts_s + 0.02, lasts_s + 0.6)
        self._some_fault()

    def fault_during_a_fault(self) -> None:
        """The first is outside, on one phase; the second comes before zone 2 may clear it."""
        first = self.external()
        first.pop("lasts_s", None)
        faulted, *healthy = self.dice.sample("ABC", 3)
        first["type"] = faulted + "G"
        self._later(0.05, _ZONE_2_S - 0.25)
        if self.dice.random() < 0.7:
            self._internal_on("".join(healthy))
        else:
            self.external()

    def open_pole(self) -> None:
        """At one end or both, as in a single-pole dead time. A fault or a reclosure may follow."""
        self._limit_output(0.75)
        pole, *closed = self.dice.sample("ABC", 3)
        breakers = [its for its in self.breakers if its[1] != "2"]
        breakers = self.dice.sample(breakers, self.dice.randint(1, 2))
        for name in breakers:
            self._switch(name, False, pole)
            self._later(0, 0.02)
        self._later(0.1, 0.8)
        if (chance := self.dice.random()) < 0.3:
            self._internal_on("".join(closed))
            self.contents["fault"][-1]["circuit"] = 1
        elif chance < 0.6:
            self.external()
        elif chance < 0.8:
            for name in breakers:
                self._switch(name, True, pole)
                self._later(0, 0.05)

    def transformer_energising(self) -> None:
        """The plant is off. Its transformer is switched in alone, or together with the line."""
        self.change["T_PV.knee_pu"] = round(self.dice.uniform(1.15, 1.25), 2)
        self.change["T_PV.remanence"] = round(self.dice.uniform(-0.7, 0.7), 2)
        line, closing = self.network.protected, "T_PV"
        self.contents["open"] = ["PV", closing]
        if line:
            if self.change[f"{line.name}.km"] > _LONGEST_UNCOMPENSATED_KM:
                self.change[f"{line.name}.km"] = round(line.km * _LENGTHS[1], 1)
            if self.dice.random() < 0.7:
                ends = [its for its in self.breakers if its[0] == "N"]
                self.contents["open"], closing = ["PV", *ends], ends[0]
                self.contents["open"] += ["M2_CB"] if len(ends) > 1 else []
        self._switch(closing, True)
        self._later(0.1, 0.4)
        if self.dice.random() < 0.25:
            self.internal()["circuit"] = 1

    def closing_from_the_plant(self) -> None:
        """The weak end closes onto the dead line, which may have a fault."""
        self.change["PV.control"] = self.dice.choice(["synchronous", "gfm"])
        self.contents["open"] = self.breakers
        self._switch(self.breakers[0], True)
        if self.dice.random() < 0.7:
            self._fault(at_s=0.0, ohm=self._ohms(0.0005, 0.1))

    def source_lost(self) -> None:
        """Before a fault, or during one."""
        self._limit_output(0.25)
        lost = self.dice.choice(["PV", *(its.name for its in self.network.source)])
        if self.dice.random() < 0.7:
            self._switch(lost, False)
            self._later(0.03, 0.5)
            self._some_fault()
        else:
            self._stand(fault := self.external())
            standing_until_s, self.now_s = self.now_s, fault["at_s"]
            self._later(0.05, 0.2)
            self._switch(lost, False)
            self.now_s = standing_until_s

    def open_ct(self) -> None:
        """One phase's circuit opens under load. Another phase may be faulted later."""
        broken, *sound = self.dice.sample("ABC", 3)
        channel = f"{self.dice.choice(self.breakers).removesuffix('_CB')}_I{broken}"
        self.contents["open_ct"] = [{"channel": channel, "at_s": round(self.now_s, 5)}]
        self._later(0.1, 0.5)
        if self.dice.random() < 0.3:
            self._internal_on("".join(sound))

    def long_swing(self) -> None:
        """Slow enough to stay in a delayed zone for as long as its delay."""
        self.change["PV.control"] = "synchronous"
        swing = {"degrees": self.dice.randint(60, 150), "hz": round(self.dice.uniform(0.3, 0.8), 2)}
        self.contents["swing"] = [{"name": "PV", "at_s": START_S, **swing}]
        self.now_s += 0.8 / swing["hz"]

    def weights(self) -> dict[Callable[[], object], float]:
        is_line = self.network.protected is not None
        return {
            self.inside: 4, self.outside: 4, self.growing_inside: 2, self.growing_outside: 1,
            self.standing_inside: is_line, self.standing_outside: 2 * is_line,
            self.fault_after_a_dip: 2, self.fault_during_a_fault: 2, self.open_pole: 3,
            self.transformer_energising: 2, self.closing_from_the_plant: is_line,
            self.source_lost: 1.5, self.open_ct: 1, self.long_swing: 0.5 * is_line,
        }  # fmt: skip

    def happen(self) -> str:
        kind = super().happen()
        # A CT is sized for one sudden fault, and would be unfairly small for any other event.
        self.saturates &= kind in ("inside", "outside")
        return kind
