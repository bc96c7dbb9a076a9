import contextlib
from datetime import datetime

import comtrade
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from records import reader, writer
from records.cfg import FORMATS
from records.record import Analog, Digital, Record, RecordError
from records.text import parse_date

CFG = """\
Süd,1,1999
3,2A,1D
1,Ia,A,,kA,0.5,1,,-32767.5,32767.5,100,5,S
2,Ua,A,,V,2,0,0,-32767,32767,1,1,P
1,CB,,,0
50
2
1000,2
500,4
13/02/2020,10:00:00.000000
13/02/2020,10:00:00.001000
ASCII
1
"""
DAT = "1,0,10,1,0\n2,1000,20,,0\n3,3000,30,3,1\n4,5000,99999,4,1\n"


def pair(folder, cfg=CFG, dat=DAT, encoding="utf-8", names=("r.cfg", "r.dat")):
    (folder / names[0]).write_bytes(cfg.encode(encoding))
    (folder / names[1]).write_bytes(dat.encode(encoding))
    return folder / names[0]


def assert_is_the_sample(record):
    assert record.station == "Süd"
    assert record.start == datetime(2020, 2, 13, 10)
    np.testing.assert_allclose(record.times_s, [0, 0.001, 0.003, 0.005])
    np.testing.assert_array_equal(record.analogs[0].values, [6, 11, 16, np.nan])
    np.testing.assert_array_equal(record.analogs[1].values, [2, np.nan, 6, 8])
    assert record.analogs[0].to_primary == 20
    assert record.digitals[0].values.tolist() == [False, False, True, True]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n") + "\x1a",
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", ",,\n\n"),
        lambda text: text.replace(",", ";").replace(".5", ",5"),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", " , ").replace("ASCII", "ascii"),
    ],
)
def test_files_as_people_save_them(tmp_path, encoding, saved):
    path = pair(tmp_path, saved(CFG), saved(DAT), encoding, ("R.CFG", "r.Dat"))
    assert_is_the_sample(reader.read(path))


def test_one_combined_file(tmp_path):
    sections = (
        f"--- file type: CFG ---\n{CFG}--- file type: HDR ---\nhi\n--- file type: DAT ASCII ---\n"
    )
    (tmp_path / "r.cff").write_text(sections + DAT, encoding="utf-8")
    assert_is_the_sample(reader.read(tmp_path / "r.cff"))


def test_time_stamps_serve_when_there_is_no_rate(tmp_path):
    assert_is_the_sample(reader.read(pair(tmp_path, CFG.replace("2\n1000,2\n500,4", "0\n0,4"))))


@pytest.mark.parametrize(
    "date", ["13/02/2020", "02/13/20", "2020-02-13", "13.2.2020", "13-Feb-2020"]
)
def test_date_spellings(date):
    assert parse_date(date, "1:02:03.5 PM", False) == datetime(2020, 2, 13, 13, 2, 3, 500000)


def test_extra_samples_are_reported_and_missing_ones_refused(tmp_path):
    (warning,) = reader.read(pair(tmp_path, dat=DAT + "5,7000,1,1,1\n")).warnings
    assert "holds 5 samples where the configuration declares 4; using 4" in warning
    with pytest.raises(RecordError, match="holds 2 samples where the configuration declares 4"):
        reader.read(pair(tmp_path, dat=DAT[: DAT.index("3,3000")]))


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("kA,0.5", "kA,half", r"r\.cfg:3: the multiplier of Ia"),
        ("3,2A", "4,2A", r"r\.cfg:2: .* do not add up"),
        ("3,2A", "90001,90000A", r"r\.cfg:2: .* 0 to 10000"),
        ("ASCII", "XML", r"r\.cfg:12: the data format"),
        ("30,3,1", "30,x,1", r"r\.dat:3: "),
        ("30,3,1", "30", r"r\.dat:3: the line has 3 fields"),
    ],
)
def test_a_mistake_is_placed(tmp_path, old, new, place):
    with pytest.raises(RecordError, match=place):
        reader.read(pair(tmp_path, CFG.replace(old, new), DAT.replace(old, new)))


@given(st.integers(0, len(CFG)), st.integers(0, 9), st.text("0123456789,.-e\n; AD", max_size=6))
def test_a_damaged_configuration_is_read_or_refused(tmp_path_factory, at, cut, typed):
    path = pair(tmp_path_factory.getbasetemp(), CFG[:at] + typed + CFG[at + cut :])
    with contextlib.suppress(RecordError):
        record = reader.read(path)
        assert all(len(channel.values) == len(record.times_s) for channel in record.analogs)


@pytest.mark.parametrize("data_format", FORMATS)
def test_what_we_write_another_library_reads(tmp_path, data_format):
    times_s = np.arange(100) / 4800
    amperes = 1000 * np.sin(377 * times_s)
    flags = [Digital(f"D{n}", np.arange(100) > n) for n in range(18)]
    record = Record(60, times_s, [Analog("I,\nA", "A", amperes)], flags, start=datetime(2024, 3, 1))
    writer.write(record, tmp_path / "w.cfg", data_format)
    theirs = comtrade.load(str(tmp_path / "w.cfg"), use_double_precision=True)
    np.testing.assert_allclose(theirs.analog[0], amperes, atol=0.02)
    np.testing.assert_allclose(theirs.time, times_s, atol=1e-9)
    assert [sum(channel) for channel in theirs.status] == [99 - n for n in range(18)]
    assert theirs.start_timestamp == datetime(2024, 3, 1)


@given(st.sampled_from(FORMATS), st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=1))
def test_values_and_gaps_survive_a_file(tmp_path_factory, data_format, values):
    path = tmp_path_factory.getbasetemp() / "p.cfg"
    times_s = np.arange(len(values)) ** 2 / 1e3
    writer.write(Record(50, times_s, [Analog("V", "V", np.array(values))]), path, data_format)
    record = reader.read(path)
    np.testing.assert_allclose(record.analogs[0].values, values, atol=1e6 / 32767)
    np.testing.assert_allclose(record.times_s, times_s, atol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_other_recorders_files(manifest):
    for path, entry in manifest.items():
        if entry["kind"] in ("comtrade", "fault"):
            wanted, record = entry["expect"], reader.read(path)
            assert (len(record.analogs), len(record.digitals)) == (
                wanted["analog"],
                wanted["digital"],
            )
            assert len(record.times_s) == wanted["samples"]
            assert record.analogs[0].name == wanted["first_analog_name"]
            if wanted["python_comtrade"] == "agrees":
                theirs = comtrade.load(
                    str(path), encoding=wanted["encoding"], use_double_precision=True
                )
                np.testing.assert_allclose(record.analogs[0].values, theirs.analog[0], rtol=1e-6)


def test_a_spreadsheets_thousands_points_are_not_taken_for_decimals(tmp_path):
    dat = "1;0;10;1;0\n2;1.000;6.482;2;0\n3;3.000;30;3;1\n4;5.000;40;4;1\n"
    with pytest.raises(RecordError, match=r"r\.dat:2: '1\.000' is ambiguous"):
        reader.read(pair(tmp_path, dat=dat))
    record = reader.read(pair(tmp_path, dat=dat.replace(".000", "000")))
    assert record.analogs[0].values[1] == pytest.approx(0.5 * 6.482 + 1)
