import base64
import gzip
import hashlib
import json

from lxml import etree, html

from tests.helpers import dissect, vied

NAME = "<script>alert(1)</script> & \u001b"
PLAN = f"""prefault_s = 0.3
[[test]]
name = "trips"
impedance = {{ ohm = "20@85" }}
expect = [{{ ied = "IED_M", signal = "trip", max_ms = 60 }}]
[[test]]
name = {json.dumps(NAME)}
states = [{{ seconds = 0.2 }}]
ramp = {{ input = "M_I", from = 0, to = 3000, step = 200, dwell_ms = 400 }}
expect = [{{ ied = "IED_M", signal = "51P.start", max = 1000 }}]
[[test]]
name = "stood"
states = [{{ seconds = 0.3, M_I = 9000 }}, {{ seconds = 0.1 }}]
expect = [{{ ied = "IED_M", signal = "51P.start" }}]
"""


def test_json_junit_and_the_report_tell_the_same(scd, tmp_path, tshark):
    (plan := tmp_path / "plan.toml").write_text(PLAN)
    files = [f"--junit={tmp_path}/out/junit.xml", f"--report={tmp_path}/report.html"]
    result = vied("test", scd, plan, "--json", *files)
    run, digest = json.loads(result.stdout), hashlib.sha256(scd.read_bytes()).hexdigest()
    assert (result.exit_code, run["sha256"]) == (1, digest)
    verdicts = [("trips", "pass"), (NAME, "fail"), ("stood", "not-valid")]
    assert [(test["name"], test["verdict"]) for test in run["tests"]] == verdicts
    assert "[3/3] not-valid: stood" in result.stderr
    assert "\x1b" not in result.stderr

    (suite,) = etree.parse(tmp_path / "out/junit.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert [case[0].tag for case in suite.iter("testcase")] == ["system-out", "failure", "error"]

    page = html.parse(tmp_path / "report.html")
    assert not page.xpath("//script")
    assert page.xpath("string(//pre)") == PLAN
    assert digest in page.xpath("string(//table)")
    assert all(link.startswith(("data:", "#")) for link in page.xpath("//@src | //@href"))
    assert page.xpath("//img/@alt") == ["Waveforms", "Characteristics"]

    # The ramp started 51P at 1600 A, 3.2 s after time zero: the capture is of that moment.
    (link,) = page.xpath("//a[@download]/@href")
    (capture := tmp_path / "shot.pcap").write_bytes(
        gzip.decompress(base64.b64decode(link.split(",")[1]))
    )
    samples = dissect(capture, 'sv.svID == "MU_M"', "sv.meas_value")
    assert len(samples) == 960
    assert max(int(row[0].split(",")[0]) for row in samples) == round(1600e3 * 2**0.5)
    assert dissect(capture, "goose.boolean == 1", "goose.gocbRef")


def test_the_table_and_exit_0(scd, tmp_path):
    (plan := tmp_path / "plan.toml").write_text(PLAN)
    result = vied("test", scd, plan, "--only", "trips")
    header, row, _, summary = result.stdout.splitlines()
    assert (result.exit_code, summary) == (0, "1 test: 1 pass")
    assert row[header.index("wanted") :].startswith("at most 60 ms")


def test_no_output_may_replace_an_input_or_be_lost_after_the_run(scd, tmp_path):
    (plan := tmp_path / "plan.toml").write_text(PLAN)
    for target in (plan, scd, tmp_path, plan / "report.html"):
        result = vied("test", scd, plan, "--report", target)
        assert (result.exit_code, "[1/3]" in result.stderr) == (2, False)
    assert plan.read_text() == PLAN
