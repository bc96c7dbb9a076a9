"""A station that starts while the relay is busy."""

from ied.adjustments import Adjustments
from ied.live.shared_memory import SharedMemory
from ied.live.state_export import StateExporter
from ied.relay import Relay
from station.view import RelayView
from testbed.equipment.devices import station_for
from tests.helpers import PLATE


def test_every_input_is_known_though_a_change_has_overtaken_the_first_state():
    config = station_for(PLATE).relays[0]
    shared, relay = SharedMemory(config), Relay(config, lambda _: None, lambda _: None)
    exporter = StateExporter(relay, shared)
    exporter.post_state(Adjustments(), {})
    exporter.now_utc_ns += 1
    relay.observer(1, [], {"far1.85-pott.TxPrm": (True, True)})

    view = RelayView(config, shared)
    view.poll()
    assert view.inputs["far1.85-index.TxPrm"] == (False, False)
    assert view.inputs["far1.85-pott.TxPrm"] == (True, True)
