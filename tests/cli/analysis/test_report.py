import csv
import gzip

import msgspec
import pytest
from msgspec.structs import replace

from osmc.cli.main import run
from osmc.surveillance.fitting import fit
from tests.consumer.harness.deployment import outbreaks
from tests.surveillance.report.events import history, posterior

LINES = "".join(msgspec.json.encode(e).decode() + "\r\n" for e in history("é") + history("b"))


def test_the_topics_give_the_tables_of_a_fit_once_revisions_are_resolved(deployment, tmp_path):
    observations = outbreaks(["a", "b"], 20)
    deployment.serve()
    for release in (
        observations,
        [replace(observations[20], value=500, as_of=observations[-1].date)],
    ):
        deployment.publish(release)
        results = deployment.assert_exact()
    assert sum(event["type"] == "posterior" for event in results) > len(observations)
    events = fit(deployment.observations, deployment.settings())
    saved = tmp_path / "fit.jsonl"
    saved.write_bytes(b"\n".join(map(msgspec.json.encode, events)))

    assert run(["report", "--config", deployment.config(), "--out", str(tmp_path / "live")]) == 0
    assert run(["report", str(saved), "--out", str(tmp_path / "fit")]) == 0
    for name in ("posterior.csv", "rt_smoothed.csv", "counts.csv", "ess.csv", "forecasts.csv"):
        assert (tmp_path / "live" / name).read_text() == (tmp_path / "fit" / name).read_text()


@pytest.mark.parametrize(
    "data", [LINES.encode("utf-8-sig"), LINES.encode("utf-16"), gzip.compress(LINES.encode())]
)
def test_saved_events_are_read_as_shells_save_them(data, tmp_path):
    (tmp_path / "events").write_bytes(data)
    assert run(["report", str(tmp_path / "events"), "--stream", "é", "--out", str(tmp_path)]) == 0
    rows = csv.DictReader((tmp_path / "posterior.csv").read_text(encoding="utf-8").splitlines())
    assert [row["stream"] for row in rows] == ["é"] * 20


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("", [], "no posteriors yet"),
        ("date,value\n", [], "osmc fit FILE --out DIR"),
        (LINES[:-20], [], "line 82"),
        (msgspec.json.encode(replace(posterior(), version=2)).decode(), [], "newer osmc"),
        (LINES, ["--stream", "c"], '--stream "c"'),
    ],
    ids=["empty", "counts", "cut short", "newer", "no such stream"],
)
def test_bad_input_exits_with_2_and_writes_nothing(text, flags, message, tmp_path, capsys):
    (tmp_path / "events").write_text(text, encoding="utf-8")
    assert run(["report", str(tmp_path / "events"), "--out", f"{tmp_path}/r.html", *flags]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "r.html").exists()
