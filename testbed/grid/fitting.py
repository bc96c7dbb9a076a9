"""A network around a station that has none described: a built-in one, scaled to its settings."""

import math
from typing import Any

from logic.nameplate import End, Source, Topology
from logic.system import LINE, SYSTEM, LineSettings, SystemSettings
from testbed import documents
from testbed.equipment.devices import Equipment
from testbed.grid.network import Network, load_network

_PATTERNS = {Topology.LINE: "two-bus", Topology.PARALLEL: "double-circuit", Topology.BUS: "pv-bus"}
# A plant can send its full output only over so much reactance, per unit of its own rating.
_MOST_REACTANCE_PU = 0.45


def network_for(equipment: Equipment) -> Network:
    relay, system = equipment.relays[0], equipment.system
    pattern = load_network(_PATTERNS[relay.topology])
    contents = pattern.model_dump()
    power = (
        system.nominal_kv * system.rated_current_a / pattern.kv / pattern.station.rated_current_a
    )
    impedance = (system.nominal_kv / pattern.kv) ** 2 / power
    for part in (part for parts in contents.values() if isinstance(parts, list) for part in parts):
        for key, value in part.items():
            if key in ("mw", "mvar", "mva"):
                part[key] = value * power
            elif key in ("z1", "z0", "z0m") and value:
                part[key] = [ohms * impedance for ohms in value]
            elif key in ("c1_nf", "c0_nf") and value:
                part[key] = value / impedance
    contents |= {"frequency_hz": system.frequency_hz, "kv": system.nominal_kv}
    contents["title"] = "A network fitted to the station"
    contents["station"]["rated_current_a"] = system.rated_current_a
    if relay.topology == Topology.BUS:
        _fit_feeders(contents, relay.circuits)
    else:
        _fit_line(contents, LineSettings(**relay.sheets[0][LINE]), system)
        ends = (SystemSettings(**its.sheets[0][SYSTEM]) for its in equipment.relays)
        if any(its.end == End.M and its.source == Source.SYNCHRONOUS for its in ends):
            contents["plant"][0]["control"] = "synchronous"
    return documents.checked(Network, contents, "the network fitted to the station")


def _fit_line(contents: dict[str, Any], line: LineSettings, system: SystemSettings) -> None:
    volts, km = system.nominal_kv * 1e3 / math.sqrt(3), line.length_km
    contents["line"][0] |= {
        "km": km,
        "z1": [line.r1_ohm / km, line.x1_ohm / km],
        "z0": [line.r0_ohm / km, line.x0_ohm / km],
        "c1_nf": line.charging_current_a / volts / (2 * math.pi * system.frequency_hz) / km * 1e9,
        "c0_nf": None,
    }
    if contents["line"][0]["z0m"]:
        contents["line"][0]["z0m"] = [line.r0m_ohm / km, max(line.x0m_ohm, 1e-6) / km]
    reactance_pu = line.x1_ohm * system.rated_current_a / volts
    contents["plant"][0]["output_pu"] = min(_MOST_REACTANCE_PU / reactance_pu, 1.0)


def _fit_feeders(contents: dict[str, Any], count: int) -> None:
    """The pattern has four. Fewer leave out its last lines; more are small loads."""
    dropped = contents["line"][count:]
    del contents["line"][count:]
    for kind in ("source", "load"):
        gone = [line["ends"][1] for line in dropped]
        contents[kind] = [part for part in contents[kind] if part["bus"] not in gone]
    mw = contents["plant"][0]["mw"] / count
    loads = [{"name": f"LOAD_{n}", "bus": "BUS", "mw": mw} for n in range(5, count + 1)]
    contents["load"] += loads
    contents["station"]["feeders"] = [part["name"] for part in (*contents["line"], *loads)]
