"""SmvOpts and fixedOffs say what is on the wire. Wireshark is the judge."""

from tests.helpers import BOTH, dissect, edit, fault, replayed, save

OPTIONS = 'refreshTime="true" sampleRate="true" dataSet="true" synchSourceId="true"'


def test_what_the_file_states_is_sent_and_understood(tshark, scd, tmp_path):
    record, wire = save(fault(), tmp_path / "f.cfg"), tmp_path / "wire.pcap"
    clean = replayed(scd, record)["trips"]
    for _ in ("MU_M", "MU_N"):
        edit(scd, "<SmvOpts sampleS", f"<SmvOpts {OPTIONS} sampleS")
    edit(
        scd,
        'smpRate="80" smpMod="SmpPerPeriod"',
        'smpRate="4800" smpMod="SmpPerSec"',
        '"MU_N" confRev',
    )
    for name in ("gcbStatus", "gcbPermit"):
        edit(scd, f'<GSEControl name="{name}"', f'<GSEControl fixedOffs="true" name="{name}"')
    trips = replayed(scd, record, "--capture", wire)["trips"]
    assert (trips, {its["breaker"] for its in trips}) == (clean, BOTH)

    assert not dissect(wire, "_ws.malformed", "frame.number")
    fields = "sv.svID", "sv.datSet", "sv.smpRate", "sv.smpMod", "sv.gmidentity", "sv.refrTm"
    m, n = sorted(dissect(wire, "sv.smpCnt == 600", *fields))
    assert m[:4] == ["MU_M", "MU_MMU01/LLN0$PhsMeas1", "80", ""]
    assert n[2:4] == ["4800", "1"]
    assert "fffe" in m[4]
    assert ".125000000" in m[5]  # 600 of 4,800

    rows = dissect(
        wire,
        'goose.gocbRef == "IED_MPROT/LLN0$GO$gcbStatus"',
        "frame.len",
        "goose.timeAllowedtoLive",
    )
    sizes, times_ms = ({int(row[n]) for row in rows} for n in (0, 1))
    assert len(sizes) == 1
    assert min(times_ms) < 128 <= max(times_ms)
