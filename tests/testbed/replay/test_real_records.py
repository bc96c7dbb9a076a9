"""Records as recorders name and scale them: binding, plausibility and the verdict."""

import re
import shlex
import zipfile

import numpy as np
import pytest

import vied
from ied.events import Event
from records import reader, writer
from records.record import Analog, Digital, Record
from testbed.report.timeline import notable
from tests.helpers import PLATE, edit, fault, healthy, replayed, save
from tests.helpers import vied as command

TIME_S = np.arange(1201) / 4800


@pytest.fixture(scope="module")
def station():
    return vied.Station._of(PLATE)


def arrays(waveforms):
    return {label: trace.values[: len(TIME_S)] for label, trace in waveforms.traces.items()}


@pytest.fixture(scope="module")
def inside():
    return arrays(fault("AG", 0.25, 1))


@pytest.fixture(scope="module")
def outside():
    return arrays(fault("BC", -1))


def recorder(path, inside, currents, voltages, more=(), digitals=(), phases=("", "", "")):
    """End M, under a recorder's own names."""
    analogs = [
        Analog(name, unit, inside[f"M_{quantity}{letter}"] / per, phase)
        for names, quantity, unit, per in ((currents, "I", "A", 1), (voltages, "V", "kV", 1e3))
        for name, letter, phase in zip(names.split(","), "ABC", phases, strict=True)
    ]
    writer.write(Record(60, TIME_S, [*analogs, *more], list(digitals)), path)
    return path


def place_km(result):
    return next(its.location_km for its in result.faults if its.ied == "IED_M")


@pytest.mark.parametrize(
    ("currents", "voltages", "phases"),
    [
        ("IA,IB,IC", "VA(kV),VB(kV),VC(kV)", None), ("iL1,iL2,iL3", "uL1E,uL2E,uL3E", None),
        ("IAW,IBW,ICW", "VAY,VBY,VCY", None), ("F1-IA,F2-IB,F3-IC", "F5-VAN,F6-VBN,F7-VCN", None),
        ("Bay 2 IR,Bay 2 IS,Bay 2 IT", "Bus VR,Bus VS,Bus VT", None),
        ("I1,I2,I3", "U1,U2,U3", None),
        ("Ток IА,Ток IВ,Ток IС", "Uа,Uв,Uс", None),
        ("A相电流,B相电流,C相电流", "A相电压,B相电压,C相电压", None),
        ("Current Phase A,Current Phase B,Current Phase C", "V A-N,V B-N,V C-N", None),
        ("CH1,CH2,CH3", "CH4,CH5,CH6", "ABC"),
    ],
)  # fmt: skip
def test_channels_bind_by_unit_phase_and_name(
    station, inside, tmp_path, currents, voltages, phases
):
    others = [Analog(name, "kV", inside["M_VA"] / 700) for name in ("VAB", "VBC", "VCA", "3U0")]
    others += [Analog(f"Spare I{letter}", "A", 0 * TIME_S) for letter in "ABC"]
    path = recorder(
        tmp_path / "r.cfg", inside, currents, voltages, others, phases=phases or ("",) * 3
    )
    result = vied.replay(station, path)
    assert list(result.as_dict()["binding"].values()) == f"{currents},{voltages}".split(",")
    assert place_km(result) == pytest.approx(50, abs=1)


def test_of_several_circuits_the_likeliest_is_offered_to_paste(scd, inside, tmp_path):
    other = [Analog(f"L2 I{letter}", "A", inside[f"M_I{letter}"] / -3) for letter in "ABC"]
    path = recorder(tmp_path / "r.cfg", inside, "L1 IA,L1 IB,L1 IC", "VA,VB,VC", other)
    refused = command("replay", scd, path)
    assert (refused.exit_code, "7/8/9 (L2 IA)" in refused.stderr) == (2, True)
    line = shlex.split(refused.stderr[refused.stderr.index("--map") :])
    assert replayed(scd, path, *line)["faults"][0]["location_km"] == pytest.approx(50, abs=1)


def test_two_cts_add_and_the_recorders_trip_is_shown(station, inside, tmp_path):
    third = {label: its / 3 if "_I" in label else its for label, its in inside.items()}
    other = [Analog(f"-I{letter}-X", "A", inside[f"M_I{letter}"] * -2 / 3) for letter in "ABC"]
    status = [Digital("BF RETRIP", TIME_S > 0.1), Digital("TRIP", TIME_S >= 0.2)]
    path = recorder(tmp_path / "r.cfg", third, "IAW,IBW,ICW", "VA,VB,VC", other, status)
    result = vied.replay(
        station, path, map={"M_IA": "IAW--IA-X", "M_IB": "2 - 8", "M_IC": "-9+ICW"}
    )
    assert place_km(result) == pytest.approx(50, abs=1)
    assert result.as_dict()["recorded_trips"] == [{"channel": "TRIP", "time_s": 0.2}]
    sooner_ms = float(re.search(r"at 200.0 ms; ours is (.*) ms sooner", str(result))[1])
    assert sooner_ms == pytest.approx(200 - result.trips[0].time_s * 1e3, abs=0.06)


def test_a_station_from_a_record(inside, tmp_path):
    path = recorder(
        tmp_path / "r.cfg",
        {k: v / 240 if "_I" in k else v for k, v in inside.items()},
        "IA,IC,IB",
        "VA,VC,VB",
    )
    for _ in range(3):
        edit(path, "1,1,P", "1200,5,S")
    edit(path, "\n60\n", "\n50\n")
    assert command("new", "--from", path, "-o", tmp_path / "a.scd").exit_code == 0
    settings = vied.Station.open(tmp_path / "a.scd").settings()
    names = ("frequency_hz", "nominal_kv", "rated_current_a", "rotation")
    assert [settings[f"system.{name}"] for name in names] in (
        [60, 220, 1200, "ACB"],
        [60, 230, 1200, "ACB"],
    )
    assert vied.Station.new(from_record=path, kv=225).settings()["system.nominal_kv"] == 225
    shown = command("inspect", path).stdout
    amperes = float(re.search(r"IA \[A\]  ratio 1200:5, secondary, starts at (\S+) A", shown)[1])
    assert amperes == pytest.approx(inside["M_IA"][:80].std(), rel=0.03)


def changed(channels, change):
    return channels | {label: change(its) for label, its in channels.items()}


def with_gap(values):
    return np.where((TIME_S > 0.11) & (TIME_S < 0.24), np.nan, values)


@pytest.mark.parametrize(
    ("change", "rate_hz", "words"),
    [
        (lambda x: x[::16], 300, "5 samples a cycle"),
        (lambda x: x, 4.8e6, "only 0.25 ms of waveform"),
        (lambda x: x[700:], 4800, "no healthy prefault"),
        (lambda x: x[500:], 4800, "no healthy prefault"),
        (lambda x: x[:600], 4800, "ms after the disturbance"),
        (with_gap, 4800, "values are missing in M_IA"),
        (lambda x: np.nan_to_num(with_gap(x)), 4800, "stands still from 110.2 ms"),
        (lambda x: x, 4000, "--frequency 50"),
        (lambda x: 0 * x, 4800, "nothing there runs at 60 Hz"),
    ],
)
def test_a_record_that_cannot_be_judged_says_why(station, outside, change, rate_hz, words):
    result = vied.replay(station, vied.Record(changed(outside, change), rate_hz=rate_hz))
    assert (result.trips, result.as_dict()["judged"]) == ([], False)
    assert words in " ".join(result.as_dict()["warnings"])
    assert "not judged" in str(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scale": {"M_I": "5/1200"}}, "secondary amperes; .* --scale M_I="),
        ({"scale": {"M_I": 1000}}, "M_I starts at .* --scale M_I="),
        ({"scale": {"N_I": -1}}, "--scale N_I=-1"),
        ({"scale": {"N_I": 0.5}}, "does not sum to zero"),
        ({"scale": {"M_IC": -1}}, "M_IC looks reversed"),
        ({"scale": {"N_VB": -1}}, "N_VB looks reversed"),
        ({"scale": {"M_V": -1}}, "M_V and N_V start 1[5-8].° apart"),
        ({"scale": {"M_IB": 0}}, "M_IB carries nothing"),
        ({"scale": {"M_I": 0, "N_I": 0}}, "M_I, N_I: no current flows"),
        ({"scale": {"M_V": 3**0.5}}, "phase-to-phase"),
        ({"map": {"M_IB": "M_IC", "M_IC": "M_IB"}}, "M_I does not rotate ABC"),
        ({"map": {"M_IB": "M_IA"}}, "M_IA is bound twice"),
    ],
)
def test_the_prefault_shows_a_wrong_binding(station, outside, options, words):
    result = vied.replay(station, vied.Record(outside, rate_hz=4800), **options)
    assert re.search(words, result.warnings[0])


def test_sound_records_are_judged_without_a_warning(station, inside, outside):
    for channels in (inside, outside, arrays(healthy())):
        result = vied.replay(station, vied.Record(channels, rate_hz=4800))
        assert (result.judged, result.warnings) == (True, [])
    dead = vied.simulate(
        None, {"open": ["M_CB", "N_CB"], "switch": {"name": "N_CB", "at_s": 0.1, "closed": True}}
    )
    assert vied.replay(station, dead).warnings == []


def test_a_channel_recorded_twice_shows_at_one_end_alone(station, outside):
    near = {k: v for k, v in outside.items() if k[0] == "M"} | {"M_IA": outside["M_IC"].copy()}
    warnings = vied.replay(station, vied.Record(near, rate_hz=4800)).warnings
    assert "M_IC and M_IA are one waveform" in warnings[-1]


@pytest.mark.parametrize("mod", ["blocked", "off"])
def test_a_relay_that_cannot_trip_has_not_judged(station, inside, mod):
    result = vied.replay(station, vied.Record(inside, rate_hz=4800), set={"device.mod": mod})
    assert not result.judged
    assert f"IED_M cannot trip, since its behaviour is {mod}" in result.warnings[0]


def test_a_bare_vt_ratio_gives_the_voltage_of_a_sagging_bus(inside, tmp_path):
    path = recorder(
        tmp_path / "r.cfg", changed(inside, lambda x: 0.415 * x), "IA,IB,IC", "UA,UB,UC"
    )
    path.write_text(path.read_text().replace("1,1,P", "1000,1,P"))
    assert vied.Station.new(from_record=path).settings()["system.nominal_kv"] == 110


@pytest.mark.parametrize(("kind", "told"), [("AB", "AB"), ("BC", "BC"), ("ABG", "ABG")])
def test_a_stray_zero_sequence_is_no_earth_fault(station, kind, told):
    """A tenth of the faulted pair's change of voltage is coupled into all three phases."""
    sound, during = arrays(healthy()), arrays(fault(kind, 0.5, 1))
    change = during[f"M_V{kind[0]}"] - sound[f"M_V{kind[0]}"]
    # A quarter cycle ahead of that change, it is against V2.
    stray = -0.1 * np.roll(change, 20) * (TIME_S > 0.05)
    near = {k: v + stray * ("_V" in k) for k, v in during.items() if k[0] == "M"}
    assert vied.replay(station, vied.Record(near, rate_hz=4800)).faults[0].type == told


def test_voltages_alone_are_not_judged(station, inside):
    record = vied.Record({k: v for k, v in inside.items() if "_V" in k}, rate_hz=4800)
    assert not vied.replay(station, record).judged


def test_a_channels_line_with_quotes_commas_or_no_multiplier(scd, tmp_path):
    path = save(fault(), tmp_path / "r.cfg")
    wanted, sound = replayed(scd, path), path.read_text()
    path.write_text(
        re.sub(r"(?m)^(\d+),(\w+),(\w),(\w),(\w),", r'\1,"\2",\3,"\4, bay","\5",', sound)
    )
    assert replayed(scd, path) == wanted
    path.write_text(
        re.sub(r"(?m)^(\d+),(\w+),(\w),(\w),(\w),", r"\1,'\2',\3,\4,“\5”,", sound), "utf-8"
    )
    assert replayed(scd, path) == wanted
    path.write_text(
        "sep=,\n" + sound.replace("M_IA", "M_IA\0\0").replace("4800,", "4\u00a0800,"), "utf-8"
    )
    assert replayed(scd, path) == wanted
    path.write_text(sound.replace("M_", "\x1b[2J").replace("N_", "far "))
    assert "?[2JIA" in command("replay", scd, path).stderr
    for gain, words in (("0,2", "has 14 fields"), ("0", "is 0")):
        path.write_text(re.sub(r"(M_IB,B,M,A),[^,]*", rf"\1,{gain}", sound))
        assert re.search(rf"r\.cfg:\d+: .*M_IB {words}", command("replay", scd, path).stderr)
        assert command("replay", scd, path, "--map=M_IB=-N_IB").exit_code == 0
    path.write_text(re.sub(r"(?m)^4800,", "4800,0,", sound))
    assert reader.read(path).times_s[48] == pytest.approx(0.01)
    path.write_text(re.sub(r"(?m)^4800,", "0.048,", sound))
    assert "check its sample rate" in command("replay", scd, path).stderr


def test_a_record_too_large_for_the_memory_is_refused(scd, internal, monkeypatch):
    monkeypatch.setattr(reader, "_free_bytes", lambda: 1000)
    assert "internal.cfg: needs more memory" in command("replay", scd, internal).stderr


def test_a_wrong_file_is_named_for_what_it_is(scd, internal, tmp_path):
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as archive:
        archive.write(internal)
    internal.with_suffix(".hdr").write_text("Notes")
    for arguments, words in (
        (("replay", internal, scd), "is a COMTRADE record, where an SCL file"),
        (("check", internal.with_suffix(".dat")), "is a COMTRADE record"),
        (("replay", scd, scd), "is an SCL file, where a COMTRADE record"),
        (("replay", scd, tmp_path / "r.zip"), "unpack it"),
        (("inspect", internal.with_suffix(".hdr")), "give the record's .cfg"),
        (("simulate", scd), "where a TOML file belongs"),
    ):
        result = command(*arguments)
        assert (result.exit_code, words in result.stderr) == (2, True), result.stderr


def test_the_verdict_is_short_and_the_timeline_on_request(scd, internal):
    short, long = (command("replay", scd, internal, *more).stdout for more in ((), ("--timeline",)))
    assert short.count("\n") == 5
    assert long.startswith(short)
    assert "operates" in long


def test_the_timeline_shows_no_permission_at_both_ends_of_an_external_fault(station, outside):
    told = vied.replay(station, vied.Record(outside, rate_hz=4800)).timeline()
    assert "direction reverse" in told
    assert len(re.findall("85-index permissive sent", told)) <= 1


def test_the_timeline_tells_a_place_when_it_was_known():
    found = Event("fault", "IED_M", 100_000_000, 0, {"known_after_ms": 30})
    trip = Event("trip", "IED_M", 104_000_000, 0, {})
    assert notable([found, trip]) == [trip, found._replace(time_ns=130_000_000)]


def test_every_field_record_binds_or_offers_its_channels(manifest, tmp_path):
    for path, entry in manifest.items():
        if entry["kind"] == "fault":
            wanted, station = entry["expect"], vied.Station.new(from_record=path)
            assert station.settings()["system.nominal_kv"] == wanted["nominal_kv"]
            try:
                names = [channel.name for channel in reader.read(path).analogs]
                binding = vied.replay(station, path).as_dict()["binding"]
                numbers = [names.index(binding[f"M_I{letter}"]) + 1 for letter in "ABC"]
            except vied.Error as error:
                numbers = list(map(int, re.findall(r"--map M_I.=(\d+)", str(error))))
            assert numbers == [wanted["channels"][f"I{letter}"] for letter in "ABC"], path
