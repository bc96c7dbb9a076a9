"""The data folder and the relay's window, without any process."""

import json
import mmap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ied.live.shared_memory import MessageRing
from ied.live.station_process import StationError
from station.store import Store
from tests.helpers import healthy


def test_the_folder_keeps_its_limit_and_gives_up_trips_last(tmp_path):
    store, record = Store(tmp_path, 1), healthy(0.5).as_record(60)
    names = [f"IED_M_20300101T0000{n:02}_000000Z" for n in range(20)]
    for n, name in enumerate(names):
        store.add_record(name, record, {"trips": [1] * (n == 0)})
        for _ in range(300):
            store.log({"event": "warning", "message": "x" * 20})
        store.flush_log()
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 1e6
    assert {names[0], names[-1]} <= store.reports.keys()
    assert names[1] not in store.reports


def test_what_a_kill_left_is_tidied_and_other_files_are_not(tmp_path):
    name = "IED_M_20300101T000000_000000Z"
    for file in (f".{name}.cfg.part", f"{name}.dat", "mine.dat", "mine.part"):
        (tmp_path / file).write_text("half")
    (tmp_path / "events.jsonl").write_text('{"event": "log", "format": 1}\n{"event": "tr')
    store = Store(tmp_path, 1)
    store.log({"event": "ready"})
    store.flush_log()
    assert {path.name for path in tmp_path.iterdir()} == {"events.jsonl", "mine.dat", "mine.part"}
    lines = (tmp_path / "events.jsonl").read_text().splitlines()
    assert [json.loads(line)["event"] for line in lines] == ["log", "ready"]
    with pytest.raises(StationError, match="another relay"):
        Store(tmp_path, 1)


@given(st.lists(st.lists(st.binary(max_size=60), max_size=8)))
def test_a_ring_gives_every_message_or_says_that_some_were_lost(bursts):
    ring = MessageRing(memoryview(mmap.mmap(-1, 256)))
    for burst in bursts:
        for message in burst:
            ring.post(message)
        assert list(ring.unread()) in ([burst] if len(burst) < 3 else [burst, [None]])
