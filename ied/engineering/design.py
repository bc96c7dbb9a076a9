"""A complete SCD from a nameplate: relays, merging units, breakers and all that binds them."""

from collections.abc import Iterable, Sequence
from importlib.metadata import version

from ied import names
from ied.engineering.relay_model import RelayModel
from logic.nameplate import End, Nameplate, Site, Topology
from logic.settings import written
from scl.classes import DataObject
from scl.writer import Ied, Origin, Reference, Scd

# 9-2LE: a quantity's logical node, data object and the value of one count.
_SENSORS = {"I": ("TCTR", "AmpSv", "0.001"), "V": ("TVTR", "VolSv", "0.01")}
_RATINGS = {"I": "ARtg", "V": "VRtg"}


def new_scd(name: str) -> Scd:
    return Scd(name, version("vied"))


def design(plate: Nameplate) -> bytes:
    """Raises SettingError if the nameplate puts a setting out of its range."""
    scd, is_bus = new_scd(f"vied-{plate.topology}"), plate.topology == Topology.BUS
    relays = [
        RelayModel(scd, "IED_BUS" if is_bus else f"IED_{end.name}", plate, end)
        for end in ([End.M] if is_bus else End)
    ]
    channels = {site: _merging_unit(scd, site) for relay in relays for site in relay.sites}
    line_side = {site: _line_side_unit(scd, site) for site in channels if plate.reclose}
    breakers = {}
    for relay, peer in zip(relays, reversed(relays), strict=True):
        origins = relay.signals_from(peer)
        for address, _, site, quantity, phase in names.analog_inputs(relay.sites):
            origins[address] = channels[site][quantity][phase]
        for address, _, site, _, phase in names.line_side_inputs(relay.sites * plate.reclose):
            origins[address] = line_side[site][phase]
        for site in relay.sites:
            breakers[site], positions = _breaker(scd, site)
            origins |= positions
        relay.bind(origins)
    for relay in relays:
        relay.publish_starts()
    for relay in relays:
        relay.publish_commands()
        for site in relay.sites:
            for name, origin in relay.commands_for(site).items():
                breakers[site].add_input(name, "", "GOOSE", origin)
    return scd.to_bytes()


def icd(plate: Nameplate, end: End) -> bytes:
    """One relay with its inputs unbound, for another vendor's system tool."""
    scd = new_scd(f"vied-{names.relay_type(plate.topology)}")
    relay = RelayModel(scd, "TEMPLATE", plate, end)
    relay.bind({})
    relay.publish_starts()
    relay.publish_commands()
    return scd.to_bytes()


def add_sensors(
    unit: Ied, quantity: str, labels: Iterable[str], ratings: Sequence[DataObject] = ()
) -> list[Reference]:
    """Returns the data set's members: each value, and after it its quality."""
    ln_class, data_object, scale = _SENSORS[quantity]
    sample = DataObject(data_object, "SAV", values={"sVC.scaleFactor": scale, "sVC.offset": "0"})
    # The standard demands the ratings' objects, even where their values are not known.
    ratings = ratings or [DataObject(name, "ASG") for name in (_RATINGS[quantity], "HzRtg")]
    nodes = [
        unit.add_node("", ln_class, n, label, [sample, *ratings])
        for n, label in enumerate(labels, 1)
    ]
    return [
        Reference(node, data_object, part, "MX") for node in nodes for part in ("instMag.i", "q")
    ]


def _ratings(quantity: str, rated: float, plate: Nameplate) -> list[DataObject]:
    return [
        DataObject(data_object, "ASG", values={"setMag.f": written(value)})
        for data_object, value in ((_RATINGS[quantity], rated), ("HzRtg", plate.frequency_hz))
    ]


def _line_side_unit(scd: Scd, site: Site) -> list[Origin]:
    name = f"MU_{site.name}L"
    unit = Ied(scd, name, "merging-unit", "MU01", "Voltages on the breaker's line side")
    labels = (names.line_side_label(site, letter) for letter in names.PHASE_LETTERS)
    members = add_sensors(unit, "V", labels, _ratings("V", site.plate.kv * 1e3, site.plate))
    unit.add_sampled_values(name, members)
    return [unit.publishes[value] for value in members[::2]]


def _merging_unit(scd: Scd, site: Site) -> dict[str, list[Origin]]:
    plate, name = site.plate, f"MU_{site.name}"
    is_bus = plate.topology == Topology.BUS
    ct_rating_a = plate.ct_ratings_a[site.circuit - 1] if is_bus else plate.rated_current_a
    unit = Ied(scd, name, "merging-unit", "MU01", "9-2LE merging unit")
    members = {}
    for quantity, rated in (("I", ct_rating_a), ("V", plate.kv * 1e3)):
        ratings = _ratings(quantity, rated, plate)
        labels = (
            names.channel_label(site, quantity, letter) for letter in names.PHASE_LETTERS + "N"
        )
        members[quantity] = add_sensors(unit, quantity, labels, ratings)
    unit.add_sampled_values(name, members["I"] + members["V"])
    return {
        quantity: [unit.publishes[value] for value in its[::2]] for quantity, its in members.items()
    }


def _breaker(scd: Scd, site: Site) -> tuple[Ied, dict[str, Origin]]:
    """With its positions, by the relay's input. After the whole breaker come its poles."""
    name = site.breaker
    breaker = Ied(scd, name, "breaker", "CTRL", "Circuit breaker")
    status_only = {"ctlModel": "status-only"}
    objects = [
        DataObject("Loc", "SPS"),
        DataObject("OpCnt", "INS"),
        DataObject("Pos", "DPC", values=status_only),
        DataObject("BlkOpn", "SPC", values=status_only),
        DataObject("BlkCls", "SPC", values=status_only),
    ]
    nodes = {names.breaker_input(site): breaker.add_node("", "XCBR", 1, name, objects)}
    for n, pole in enumerate(names.PHASE_LETTERS if site.plate.single_pole else "", 2):
        nodes[names.pole_input(site, pole)] = breaker.add_node(
            "", "XCBR", n, f"Pole {pole}", objects
        )
    members = [Reference(node, "Pos", part) for node in nodes.values() for part in ("stVal", "q")]
    breaker.add_goose("gcbPosition", members)
    return breaker, dict(zip(nodes, map(breaker.publishes.__getitem__, members[::2]), strict=True))
