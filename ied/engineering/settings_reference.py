"""The settings reference, made from the functions' declarations."""

from ied.behaviour import DEVICE
from logic.nameplate import Nameplate, Site
from logic.registry import FUNCTIONS
from logic.settings import Setting, written

_INTRODUCTION = """\
# Settings

`vied settings` prints this page. Change a setting in the SCL file, at the data object named here,
or for one run with `--set FUNCTION.SETTING=VALUE`; `--set IED_M:FUNCTION.SETTING=VALUE` reaches
one relay only. `vied new` works out the *derived* ones from the nameplate. One per unit (pu) is
`system.rated_current_a`, or the nominal voltage to earth.
"""


def settings_reference() -> str:
    lines = [_INTRODUCTION]
    for function in (function for function in (DEVICE, *FUNCTIONS) if function.declared):
        topology = min(function.topologies)
        derived = function.derive(Site(Nameplate.estimated(topology)))
        published = [
            f"`{name}` = {written(s.published)}"
            for name, s in function.declared.items()
            if s.published is not None
        ]
        lines += [
            f"## `{function.name}`\n",
            f"{function.title}. Logical node `{function.prefix}{function.ln_class}`, "
            f"in {', '.join(sorted(function.topologies))} relays."
            + (" Changed only by a restart.\n" if function.is_fixed else "\n"),
            "| Setting | Data object | Default | Allowed | Meaning |\n|---|---|---|---|---|",
            *(_row(s, name in derived) for name, s in function.declared.items()),
            f"\nIn the `published` profile: {', '.join(published)}.\n" if published else "",
        ]
    return "\n".join(lines)


def _row(s: Setting, is_derived: bool) -> str:
    default = "derived" if is_derived else written(s.default)
    allowed = f"{s.allowed} {s.unit}".strip()
    return f"| `{s.name}` | `{s.scl_name}` | {default} | {allowed} | {s.meaning} |"
