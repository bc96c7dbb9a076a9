"""The built-in plans, by name."""

from ied.engineering import loader
from ied.engineering.overrides import Overrides
from scl.document import SclError
from scl.model import Substation
from testbed.testset.plan import Mistake
from testbed.testset.plans import acceptance, communication
from testbed.testset.plans.draft import Draft, Part
from testbed.testset.stand import chosen

_FROM_SETTINGS = {"acceptance": acceptance.acceptance, "zone-1": acceptance.zone_1}
_FOR_ANY_DEVICE = {"communication": communication.communication, "starter": communication.starter}
KINDS = (*_FROM_SETTINGS, *_FOR_ANY_DEVICE)


def written_plan(
    substation: Substation,
    kind: str,
    overrides: Overrides,
    ied: str | None = None,
    ratings: Part | None = None,
    signal: str | None = None,
) -> Draft:
    """Without `ied`, for the file's own relays; a plan for one device then takes the first."""
    file, ours = substation.document.file, loader.relay_names(substation)
    try:
        kind = chosen(kind, KINDS, "built-in plan")
        named = [chosen(ied, substation.devices, "IED")] if ied else ours
        if not named:
            choices = ", ".join(list(substation.devices)[:12])
            raise Mistake(f"has no vied relay; name one of {choices} with --ied")
        if kind in _FOR_ANY_DEVICE:
            return _FOR_ANY_DEVICE[kind](substation, named[0], ratings or {}, signal)
        if others := [name for name in named if name not in ours]:
            raise Mistake(f"the settings of {others[0]} are not in the SCL; ask for a starter plan")
        relays = [loader.load_relay(substation, name, overrides) for name in named]
        if not (draft := _FROM_SETTINGS[kind](relays)).tests:
            raise Mistake(f"no function for the {kind} plan is on; check the modes")
    except Mistake as mistake:
        raise SclError(f"{file}: {mistake}") from None
    return draft
