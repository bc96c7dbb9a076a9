"""Writes the built-in 39- and 118-bus systems: `python -m testbed.grid.reduction`.

All but the buses around the protected line are eliminated from pandapower's cases. Those have no
machine or zero-sequence data: we take generators as 0.25 pu on their rating, earthed through
0.12 pu, and every branch's Z0 as 3 Z1. Only this script needs pandapower.
"""

import json
import math
import warnings
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from compiled.struct import Complexes
from testbed.grid.network import SYSTEMS

_BASE_MVA, _HZ = 100.0, 60
_MACHINE_PU, _EARTHING_PU, _Z0_OVER_Z1, _POWER_FACTOR = 0.01 + 0.25j, 0.004 + 0.12j, 3.0, 0.85
_OHM_PER_KM = 0.32
_WEAKEST_TIE_PU = 20.0
# Columns of a MATPOWER case.
_PD, _QD, _GS, _BS, _VM, _VA = 2, 3, 4, 5, 7, 8
_FROM, _TO, _R, _X, _B = range(5)
_GEN_BUS, _PG, _QG = range(3)


class Recipe(NamedTuple):
    """Buses are numbered from 1, as in the papers. The plant replaces the machine at `replaced`."""

    title: str
    case: str
    kv: float
    plant_mw: float
    line: tuple[int, int]
    next_bus: int
    replaced: int
    removed: tuple[tuple[int, int], ...] = ()
    line_data: dict[str, Any] | None = None


RECIPES = {
    "new-england-39": Recipe(
        "The 39-bus system with a solar plant on line 29-26",
        "case39", 345, 400, (29, 26), 25, 38, ((28, 29), (29, 38)),
    ),
    "new-england-39-double": Recipe(
        "The 39-bus system with a solar plant on a double circuit 38-29",
        "case39", 345, 300, (38, 29), 26, 38, (),
        {"km": 150, "z1": [0.0342, 0.5], "z0": [0.3, 1.3], "z0m": [0.26, 0.7], "c1_nf": 9.0},
    ),
    "ieee-118": Recipe(
        "The 118-bus system with a solar plant at bus 112",
        "case118", 230, 400, (112, 110), 109, 112, (),
        {"km": 200, "z1": [0.02, 0.28], "z0": [0.106, 0.84], "c1_nf": 9.697},
    ),
}  # fmt: skip


def solved_case(recipe: Recipe) -> dict[str, Any]:
    """With the plant's output in place of the machine's; the slack bus makes up the rest."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pandapower
        import pandapower.networks

        net = getattr(pandapower.networks, recipe.case)()
        machine = net.gen.bus == recipe.replaced - 1
        if net.gen.p_mw[machine].sum() > recipe.plant_mw:
            net.gen.loc[machine, "p_mw"] = recipe.plant_mw
        pandapower.runpp(net, numba=False)
    return dict(net._ppc)


def _stamp(matrix: Complexes, a: int, b: int, series: complex, shunt: complex) -> None:
    matrix[[a, b], [a, b]] += series + shunt
    matrix[[a, b], [b, a]] -= series


def _pair(value: complex) -> list[float]:
    return [float(f"{max(value.real, 0):.4g}"), float(f"{value.imag:.4g}")]


def reduced(recipe: Recipe) -> dict[str, Any]:
    case, base_ohm = solved_case(recipe), recipe.kv**2 / _BASE_MVA
    buses, (m, n), r = case["bus"].real, recipe.line, recipe.next_bus
    volts = buses[:, _VM] * np.exp(1j * np.radians(buses[:, _VA]))
    y1: Complexes = np.diag(
        (buses[:, _PD] + buses[:, _GS] - 1j * (buses[:, _QD] - buses[:, _BS])) / _BASE_MVA
    )
    y1 /= buses[:, _VM] ** 2
    y0, injected = np.zeros_like(y1), np.zeros(len(buses), complex)
    for bus, mw, mvar in case["gen"].real[:, [_GEN_BUS, _PG, _QG]]:
        if (k := int(bus)) != recipe.replaced - 1:
            rating = max(abs(complex(mw, mvar)) / _POWER_FACTOR, _BASE_MVA) / _BASE_MVA
            y1[k, k] += rating / _MACHINE_PU
            y0[k, k] += rating / _EARTHING_PU
            injected[k] += complex(mw, -mvar) / _BASE_MVA / volts[k].conj()
            injected[k] += volts[k] * rating / _MACHINE_PU

    lines = {}
    for start, end, resistance, reactance, charging in case["branch"].real[:, : _B + 1]:
        a, b, z = int(start), int(end), complex(resistance, reactance)
        ends = {a + 1, b + 1}
        if ends in ({m, n}, {n, r}):
            km = max(round(reactance * base_ohm / _OHM_PER_KM), 1)
            lines["LINE" if m in ends else "NEXT"] = {
                "km": km,
                "z1": _pair(z * base_ohm / km),
                "z0": _pair(_Z0_OVER_Z1 * z * base_ohm / km),
                "c1_nf": round(charging / base_ohm / (2 * math.pi * _HZ) / km * 1e9, 2),
            }
        elif ends not in map(set, recipe.removed):
            _stamp(y1, a, b, 1 / z, 0.5j * charging)
            _stamp(y0, a, b, 1 / (_Z0_OVER_Z1 * z), 0)

    kept = [n - 1, r - 1]
    z1, z0 = (np.linalg.inv(y + 1e-9 * np.eye(len(y))) for y in (y1, y0))
    y1, y0 = (np.linalg.inv(z[np.ix_(kept, kept)]).astype(complex) for z in (z1, z0))
    emfs = y1 @ (z1 @ injected)[kept] / y1.sum(axis=1)
    names = {"LINE": [str(m), str(n)], "NEXT": [str(n), str(r)]}
    lines["LINE"] = recipe.line_data or lines["LINE"]
    parts = [{"name": name, "ends": names[name], **lines[name]} for name in names]
    for a, b in combinations(range(len(kept)), 2):
        if abs(y1[a, b]) > 1 / _WEAKEST_TIE_PU:
            ties = {key: _pair(-base_ohm / y[a, b]) for key, y in (("z1", y1), ("z0", y0))}
            parts.append({"name": "TIE", "ends": names["NEXT"], "km": 1, **ties})
    # A bus that reaches no machine but through the kept ones is left with its load alone.
    sources, loads = [], []
    for k, (name, bus) in enumerate((("GRID", n), ("REMOTE", r))):
        if abs(emfs[k]) > 0.1:
            sources.append({
                "name": name, "bus": str(bus), "z1": _pair(base_ohm / y1[k].sum()),
                "z0": _pair(base_ohm / y0[k].sum()), "voltage_pu": round(abs(emfs[k]), 4),
                "angle_deg": round(math.degrees(np.angle(emfs[k])), 2),
            })  # fmt: skip
        else:
            mva = y1[k].sum().conj() * _BASE_MVA
            loads.append(
                {
                    "name": "LOAD",
                    "bus": str(bus),
                    "mw": round(mva.real, 1),
                    "mvar": round(max(mva.imag, 0), 1),
                }
            )
    amperes = round(recipe.plant_mw * 1e3 / recipe.kv / math.sqrt(3))
    transformer = {"name": "T_PV", "low": "PV_BUS", "high": str(m), "x_pu": 0.07}
    return {
        "format": 1, "title": recipe.title, "frequency_hz": _HZ, "kv": recipe.kv,
        "station": {"line": "LINE", "rated_current_a": amperes},
        "line": parts, "source": sources, "load": loads,
        "transformer": [transformer | {"mva": recipe.plant_mw + 100}],
        "plant": [{"name": "PV", "bus": "PV_BUS", "mw": recipe.plant_mw}],
    }  # fmt: skip


def as_toml(contents: dict[str, Any]) -> str:
    def keys(table: dict[str, Any]) -> str:
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())

    text = "# Written by testbed/grid/reduction.py, from pandapower's data.\n"
    text += keys({k: v for k, v in contents.items() if not isinstance(v, dict | list)})
    text += f"\n[station]\n{keys(contents['station'])}"
    for kind, parts in contents.items():
        text += (
            "".join(f"\n[[{kind}]]\n{keys(part)}" for part in parts)
            if isinstance(parts, list)
            else ""
        )
    return text


if __name__ == "__main__":
    for system, its_recipe in RECIPES.items():
        (SYSTEMS / f"{system}.toml").write_text(as_toml(reduced(its_recipe)), encoding="utf-8")
