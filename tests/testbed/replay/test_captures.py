"""Captures as hosts and tools really store them."""

import gzip
import logging
import re
import struct
import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vied
from processbus import capture
from processbus.capture import CaptureReader
from processbus.link import LinkError
from testbed import progress
from testbed.replay import captures
from tests.helpers import LINE_OPTIONS, dissect, edit, fault, frames, healthy
from tests.helpers import vied as command

START_NS, SECOND, MS = 1_700_000_000 * 10**9, 10**9, 10**6
FAR_UNIT = bytes.fromhex("010ccd040002")
FIRST_FRAMES = [(START_NS + t, frame) for t, frame in frames(healthy(0.001))][:6]


@pytest.fixture(scope="module")
def timed():
    return [(START_NS + t, frame) for t, frame in frames(fault("BG", 0.25, 1))]


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    path = tmp_path_factory.mktemp("station") / "s.scd"
    command("new", "line", "-o", path, *LINE_OPTIONS)
    return vied.Station.open(path)


def pcapng(timed, units=(9, 9), offsets_s=(0, 0), links=(1, 1), order="<"):
    """The far unit is on the second interface."""

    def block(kind, body):
        size = struct.pack(f"{order}I", len(body := body + bytes(-len(body) % 4)) + 12)
        return struct.pack(f"{order}I", kind) + size + body + size

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for link, unit, offset_s in zip(links, units, offsets_s, strict=True):
        fields = (link, 0, 65535, 9, 1, unit, 14, 8, offset_s, 0)
        blocks.append(block(1, struct.pack(f"{order}HHI HHB3x HHq I", *fields)))
    for time_ns, frame in timed:
        n = int(frame.startswith(FAR_UNIT))
        per_s = 2 ** (units[n] - 128) if units[n] > 128 else 10 ** units[n]
        stamp = divmod((time_ns - offsets_s[n] * SECOND) * per_s // SECOND, 2**32)
        if links[n] == 113:
            frame = struct.pack(">3H", 2, 1, 6) + frame[6:12] + bytes(2) + frame[12:]
        blocks.append(
            block(6, struct.pack(f"{order}5I", n, *stamp, len(frame), len(frame)) + frame)
        )
    return b"".join(blocks)


def pcap(timed):
    rows = (struct.pack("<4I", *divmod(t // 1000, 10**6), len(f), len(f)) + f for t, f in timed)
    return struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(rows)


def stepped(timed, at_ms, by_ns):
    return [(t + by_ns * (t > START_NS + at_ms * MS), frame) for t, frame in timed]


def is_far(pair):
    return pair[1].startswith(FAR_UNIT)


def replayed(station, tmp_path, contents, **options):
    (tmp_path / "a.pcapng").write_bytes(contents)
    return vied.replay(station, tmp_path / "a.pcapng", **options)


def trips(result, later_s=0):
    return [(t.breaker, pytest.approx(t.time_s + later_s, abs=3e-4)) for t in result.trips]


SAVED = {
    "two time units": (lambda t: pcapng(t, units=(9, 6)), ""),
    "the same, exchanged": (lambda t: pcapng(t, units=(6, 9)), ""),
    "binary unit, offset, big-endian": (
        lambda t: pcapng(t, (128 + 20, 9), (0, 1_600_000_000), order=">"), ""),
    "two sections": (lambda t: pcapng(t[:700]) + pcapng(t[700:], (6, 6), order=">"), ""),
    "two pcap files": (lambda t: pcap(t[:700]) + pcap(t[700:]), ""),
    "one interface cooked": (lambda t: pcapng(t, links=(1, 113)), ""),
    "one interface after the other": (lambda t: pcapng(sorted(t, key=is_far)), ""),
    "in batches": (lambda t: pcapng(sorted(t, key=lambda p: (p[0] // (80 * MS), is_far(p)))), ""),
    "coarse stamps": (lambda t: pcapng([(n - n % (15 * MS), f) for n, f in t]), ""),
    "a step": (lambda t: pcapng(stepped(t, 110, SECOND)), "steps by +1 s at 0.110 s"),
    "a small step": (lambda t: pcapng(stepped(t, 60, 20 * MS)), "steps by +0.02 s"),
    "a step back": (lambda t: pcapng(stepped(t, 60, -3600 * SECOND)), "steps by -3600 s"),
    "a stray stamp": (lambda t: pcapng([*t[:500], (5, t[500][1]), *t[501:]]), "steps by"),
    "a stray first stamp": (
        lambda t: pcapng([(0 if n == START_NS else n, f) for n, f in t]), "steps by"),
    "a stray GOOSE stamp": (lambda t: pcapng([*t[:500], (2 * START_NS, t[0][1]), *t[500:]]), ""),
    "no stamps": (lambda t: pcapng([(0, frame) for _, frame in t]), "stamped over 0.000 s"),
    "two clocks": (
        lambda t: pcapng([(p[0] + 37 * SECOND * is_far(p), p[1]) for p in t]), "37 s apart"),
    "compressed": (lambda t: gzip.compress(pcapng(t)), ""),
    "compressed, and cut short": (lambda t: gzip.compress(pcap(t))[:-300], "cut short"),
    "cut short": (lambda t: pcapng(t)[:-30], "cut short"),
}  # fmt: skip


@pytest.mark.parametrize("options", [{}, {"scale": {"M_I": 1}}], ids=["frames", "waveforms"])
@pytest.mark.parametrize("name", SAVED)
def test_however_it_is_stored_the_trips_are_the_same(station, timed, tmp_path, name, options):
    plain = replayed(station, tmp_path, pcapng(timed))
    assert (len(plain.trips), plain.warnings) == (2, [])
    save, warning = SAVED[name]
    result = replayed(station, tmp_path, save(timed), **options)
    assert [(its.breaker, its.time_s) for its in result.trips] == trips(plain)
    assert warning in " ".join(result.warnings)
    assert bool(warning) == bool(result.warnings)


@pytest.fixture
def small_blocks(monkeypatch):
    """A quarter of a second is then a long capture."""
    monkeypatch.setattr(capture, "BLOCK_BYTES", 30_011)
    monkeypatch.setattr(captures, "HEAD_FRAMES", 800)


@pytest.mark.parametrize("name", SAVED)
def test_and_however_many_blocks_it_takes(station, timed, tmp_path, name, request):
    save, warning = SAVED[name]
    whole = replayed(station, tmp_path, save(timed))
    request.getfixturevalue("small_blocks")
    result = replayed(station, tmp_path, save(timed))
    assert [(its.breaker, its.time_s) for its in result.trips] == trips(whole)
    assert len(result.warnings) == len(whole.warnings)
    assert warning in " ".join(result.warnings)


def test_a_long_capture_takes_no_more_memory_and_shows_progress(
    station, tmp_path, monkeypatch, caplog
):
    second = [(t, f) for t, f in frames(healthy(1.0)) if b"MU_" in f and t < SECOND]
    monkeypatch.setattr(capture, "BLOCK_BYTES", 1 << 20)
    monkeypatch.setattr(captures, "HEAD_FRAMES", 10_000)
    monkeypatch.setattr(progress, "_EVERY_S", 0)
    monkeypatch.setattr(logging.getLogger("vied"), "propagate", True)
    peaks = []
    for seconds in (1, 6, 24):
        path = tmp_path / f"{seconds}.pcap"
        path.write_bytes(pcap((t + n * SECOND, f) for n in range(seconds) for t, f in second))
        tracemalloc.start()
        with caplog.at_level(logging.INFO, "vied"):
            result = vied.replay(station, path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (result.judged, result.trips, result.warnings) == (True, [], [])
    assert peaks[2] < 1.2 * peaks[1]
    assert re.search(r"replaying .*24.pcap: 5\d%", caplog.text)


@settings(max_examples=150)
@given(st.sampled_from([pcap, pcapng]), st.integers(1, 600), st.data())
def test_blocks_may_end_anywhere_and_damage_is_survived(tmp_path_factory, save, size, data):
    def read(contents):
        (path := tmp_path_factory.getbasetemp() / "blocks.pcap").write_bytes(contents)
        with pytest.MonkeyPatch.context() as patch, CaptureReader(path, cooked=True) as link:
            patch.setattr(capture, "BLOCK_BYTES", size)
            return [its for block in link.blocks() for its in block]

    wanted = [(t - t % 1000, frame) for t, frame in FIRST_FRAMES]
    contents = bytearray(save(wanted[:3]) + save(wanted[3:]))
    assert read(contents) == wanted
    for at in data.draw(st.lists(st.integers(0, len(contents) - 1), max_size=4)):
        contents[at] = data.draw(st.integers(0, 255))
    with suppress(LinkError):
        assert all(frame in contents or not any(frame[:6]) for _, frame in read(contents))


@pytest.mark.parametrize(("apart_s", "counted_s"), [(5, 5), (10**8, 2), (-50, 1)])
@pytest.mark.parametrize("options", [{}, {"scale": {"M_I": 1}}], ids=["frames", "waveforms"])
def test_joined_captures(station, timed, tmp_path, apart_s, counted_s, options):
    before = [(START_NS + t - apart_s * SECOND, frame) for t, frame in frames(healthy())]
    result = replayed(station, tmp_path, pcapng(before + timed), **options)
    wanted = trips(replayed(station, tmp_path, pcapng(timed)), counted_s)
    assert [(its.breaker, its.time_s) for its in result.trips] == wanted


def test_a_delay_in_the_network_is_kept(station, timed, tmp_path):
    late = sorted((p[0] + 25 * MS * (is_far(p) and p[0] > START_NS + 60 * MS), p[1]) for p in timed)
    result = replayed(station, tmp_path, pcapng(late))
    assert not result.warnings
    assert not [o for o in result.operates if (o.ied, o.function) == ("IED_M", "87L-incremental")]


def test_a_capture_that_lost_its_fault_is_not_judged(station, timed, tmp_path):
    kept = [(t, f) for t, f in timed if not 110 * MS < t - START_NS < 245 * MS]
    result = replayed(station, tmp_path, pcapng(kept))
    assert (result.trips, result.judged) == ([], False)


def test_times_and_rates_as_wireshark_has_them(tshark, timed, tmp_path):
    (path := tmp_path / "a.pcapng").write_bytes(
        SAVED["binary unit, offset, big-endian"][0](timed[:200])
    )
    with CaptureReader(path) as link:
        ours = [time_ns for time_ns, _ in link.receive()]
    theirs = [int(row[0].replace(".", "")) for row in dissect(path, "frame", "frame.time_epoch")]
    assert ours == pytest.approx(theirs, abs=2, rel=0)
    path.write_bytes(pcapng(stepped(timed, 200, SECOND)))
    assert command("inspect", path).stdout.count("rate_hz 4800") == 2


def test_a_capture_without_ethernet_is_refused(timed, tmp_path):
    (tmp_path / "a.pcapng").write_bytes(pcapng(timed[:9], links=(101, 101)))
    with (
        pytest.raises(LinkError, match="no Ethernet"),
        CaptureReader(tmp_path / "a.pcapng") as link,
    ):
        link.receive()


def test_listen_names_a_wrong_vlan(scd, timed, tmp_path):
    moved = [(t, f[:14] + (0x8000 | 10).to_bytes(2) + f[16:]) for t, f in timed]
    (path := tmp_path / "a.pcap").write_bytes(pcap(moved))
    assert "on VLAN 10 where the SCL names none" in command("listen", scd, "--capture", path).stdout
    edit(scd, '"VLAN-ID">000', '"VLAN-ID">014', after="01-0C-CD-04-00-02")
    assert "VLAN is 10 on the wire and 20 in" in command("listen", scd, "--capture", path).stdout
