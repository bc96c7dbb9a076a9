"""A script written for release 0.1.0 still runs. That release wrote released/names.txt."""

import inspect
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

NAMES = (Path(__file__).parent / "released/names.txt").read_text("utf-8").split()

SCRIPT = """
import ied.loader
from ied import design, overrides
from ied.relay import Relay
from ied.window import Window
from logic.bay import Board
from logic.nameplate import Nameplate
from scl.document import parse
from scl.model import Substation
from testbed.equipment import equipment_of
from testbed.replay import replay

station = Substation(parse(design.design(Nameplate.estimated()), "a.scd"))
config = ied.loader.load_relay(station, "IED_M", overrides.Overrides())
print(len(config.books), isinstance(Relay(config, print, print).board, Board), replay.__name__)
"""


def test_every_released_name_resolves_and_takes_its_arguments():
    for line in NAMES:
        name, _, listed = line.rstrip(")").partition("(")
        found = resolve_name(name if ":" in name else f"{name}:")
        if listed:
            released = listed.split(",")
            signature = inspect.signature(getattr(found, "py_func", found))
            now = [its for its in signature.parameters.values() if its.name != "self"]
            assert [its.name for its in now[: len(released)]] == released, name
            assert all(its.default is not its.empty for its in now[len(released) :]), name


def test_a_script_with_the_old_imports():
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert printed.split() == ["1", "True", "replay"]
