"""After any deletions, the results that stand are those of a fit to the reports that are left."""

import json
import random
import signal

from msgspec.structs import replace

from osmc.cli.main import run
from osmc.schemas import limits
from osmc.surveillance.journal import observation_key
from tests.consumer.harness.deployment import STREAMS, day, outbreaks, standing
from tests.releases import RELEASES, Release


def test_each_kind_of_wrong_report_is_taken_back_once_though_the_service_is_killed(
    deployment, tmp_path
):
    early, ahead, misspelt, gone = STREAMS[:4]
    deployment.publish(good := outbreaks([early, ahead, misspelt], 24))
    wrong = [
        replace(good[0], date=day(-3650)),
        replace(good[1], date=day(29), value=5000),
        replace(good[-1], signal="Cases"),
        replace(good[-2], value=7, as_of=day(25)),
        *outbreaks([gone], 3),
    ]
    deployment.publish(wrong)
    first = deployment.serve()
    before = deployment.assert_exact()
    assert any(e["type"] == "alert" and e["date"] == str(day(29)) for e in before)
    first.stop()

    deployment.delete(wrong)
    assert deployment.fork(fault="produced").exit_code() == -signal.SIGKILL
    instance = deployment.serve()
    results = deployment.assert_exact()
    retracted = [e for e in results if e["retracted"] and e["type"] == "posterior"]
    assert sorted((e["stream"], e["date"]) for e in retracted) == sorted(
        [(early, str(day(-3650))), (ahead, str(day(29))), *((gone, str(day(t))) for t in range(3))]
    )
    newest = standing(results)["posterior", ahead, str(day(23)), None]
    assert instance.metric("osmc_stream_rt", stream=ahead) == newest["rt"]["q50"]
    assert instance.metric("osmc_stream_alerts", stream=ahead, rule="surprise") == 0
    assert {s.labels["signal"] for s in instance.samples("osmc_stream_observed")} == {"cases"}
    assert {s.labels["stream"] for s in instance.samples("osmc_stream_condition")} == {*STREAMS[:3]}

    # The first release opens this state, and its reader takes these events.
    release, config = Release(RELEASES[0], tmp_path / "release"), deployment.config()
    listed = release.python("-m", "osmc", "streams", "--json", "--config", config).splitlines()
    assert [json.loads(line)["reports"] for line in listed] == [24] * 3
    release.python("-m", "osmc", "report", "--out", tmp_path / "then.html", "--config", config)

    # The name comes back above its retractions, and a lost state is rebuilt without the deleted.
    deployment.publish(outbreaks([gone], 2))
    deployment.assert_exact()
    instance.stop()
    deployment.delete_topic(deployment.topics.state)
    assert run(["recover", "--apply", "--config", config]) == 0
    deployment.serve()
    deployment.wait_until_current()
    expected = deployment.fitted()
    deployment.wait_until(lambda: standing(deployment.results()) == expected, "the same results")


def test_reports_and_deletions_in_any_order_and_batches_leave_what_a_dictionary_would(deployment):
    rng, held, instance = random.Random(3), {}, deployment.serve()
    deployment.create_topics()
    reports = outbreaks(STREAMS[:2], 4)
    for turn in range(60):
        report = rng.choice(reports)
        report = replace(report, value=rng.randrange(99), as_of=rng.choice([None, day(9)]))
        if rng.random() < 0.4:
            deployment.delete([report])
            key = report.stream, *observation_key(report)
            size = 4 if report.as_of else 3
            held = {other: each for other, each in held.items() if other[:size] != key[:size]}
        else:
            deployment.publish([report])
            held[report.stream, *observation_key(report)] = report
        if turn % 20 == 10:
            deployment.wait_until_read()

    # Deleted signals free the limit, and a population outlives the entry that gave it.
    (first,) = outbreaks(STREAMS[2:3], 1)
    extra = [replace(first, signal=f"s{n}") for n in range(limits.SIGNALS_PER_STREAM - 1)]
    deployment.publish([first, *extra])
    deployment.delete(extra)
    republished = [replace(first, value=1, signal=s, population=None) for s in ("cases", "deaths")]
    deployment.publish(republished)
    deployment.assert_exact([*held.values(), first, *republished])
    assert instance.metric("osmc_input_warnings_total", kind="nothing_to_delete")

    # A new owner has only the state topic to go on.
    instance.stop()
    last = outbreaks(STREAMS[:2], 6, 5) + [
        replace(each, population=None) for each in outbreaks(STREAMS[2:3], 2, 1)
    ]
    deployment.publish(last)
    deployment.serve()
    deployment.assert_exact([*held.values(), first, *republished, *last])
    assert not deployment.read(deployment.topics.dead_letter)
