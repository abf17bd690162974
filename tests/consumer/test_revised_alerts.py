"""Revisions leave alerts that no single fit gives. The check allows for those, and for no more."""

import pytest
from msgspec.structs import replace

from tests.consumer.harness.deployment import (
    Deployment,
    Promise,
    assert_none_twice,
    day,
    outbreaks,
    standing,
)

SPIKES = {
    "refigured": ({31: 5000}, {31: 6000}),
    "moved": ({31: 5000}, {30: 5000}),
    "joined": ({20: 5000, 30: 5000}, {25: 5000}),
    "cut": ({20: 5000, 25: 5000, 30: 5000}, {25: 100}),
    "unrevised": ({20: 5000, 30: 5000}, {}),
}
"""Each stream's surprising counts by day, and the revisions that come once they have alerts."""


@pytest.fixture(scope="module")
def revised(broker, tmp_path_factory):
    with Deployment(broker.address, tmp_path_factory.mktemp("revised")) as deployment:
        first, later = [], []
        for stream, (spikes, revisions) in SPIKES.items():
            days = outbreaks([stream], 32)
            first += [replace(each, value=spikes.get(t, 100)) for t, each in enumerate(days)]
            later += [replace(days[t], value=value) for t, value in revisions.items()]
        deployment.publish(first)
        deployment.serve()
        deployment.assert_exact()
        deployment.publish(later)
        yield deployment, deployment.assert_exact()


@pytest.fixture(scope="module")
def promise(revised):
    deployment, _ = revised
    return Promise(deployment.observations, deployment.fitted)


def surprises(events, stream):
    return [e for e in events if (e["stream"], e.get("rule")) == (stream, "surprise")]


@pytest.mark.parametrize(
    ("stream", "served", "fitted"),
    [
        ("refigured", [31], [31]),
        ("moved", [31], [30]),
        ("joined", [20, 30], [20]),
        ("cut", [20], [20, 30]),
    ],
)
def test_a_revised_alert_differs_from_the_final_fits_and_passes(
    revised, promise, stream, served, fitted
):
    deployment, results = revised
    ours = surprises(standing(results).values(), stream)
    theirs = surprises(deployment.fitted().values(), stream)
    assert ours != theirs
    for alerts, days in (ours, served), (theirs, fitted):
        assert sorted(alert["date"] for alert in alerts) == [str(day(t)) for t in days]
    assert promise.fault(results) is None


def changed(alert, **fields):
    return alert | fields | ({"date": str(day(fields["date"]))} if "date" in fields else {})


@pytest.mark.parametrize(
    ("stream", "tamper", "fault"),
    [
        ("refigured", lambda sent: [], "was lost"),
        ("unrevised", lambda sent: sent[:2], "was lost"),
        ("unrevised", lambda sent: sent[:1], "was never one episode"),
        ("unrevised", lambda sent: [sent[0], sent[2]], "two alerts"),
        ("joined", lambda sent: sent[:2], "out of date"),
        ("moved", lambda sent: [*sent, changed(sent[0], date=30)], "two alerts"),
        ("moved", lambda sent: [changed(sent[0], date=29)], "No fit"),
        ("refigured", lambda sent: [changed(sent[0], message="Run.")], "No fit"),
        ("refigured", lambda sent: [changed(sent[0], signals=["deaths"])], "No fit"),
        ("refigured", lambda sent: [*sent, changed(sent[0], rule="threshold")], "no episode"),
        ("refigured", lambda sent: [*sent, changed(sent[0], stream="other")], "differ from a fit"),
        (
            "unrevised",
            lambda sent: [*sent[:2], changed(sent[2], message=sent[0]["message"])],
            "No fit",
        ),
    ],
    ids=[
        "lost",
        "the second lost",
        "an end and the next lost",
        "an end lost",
        "the active one lost",
        "doubled under the revised date",
        "an invented date",
        "an invented message",
        "an invented signal",
        "an invented episode",
        "an invented stream",
        "another episode's message",
    ],
)
def test_a_lost_doubled_or_invented_alert_is_caught(revised, promise, stream, tamper, fault):
    _, results = revised
    sent = surprises(results, stream)
    others = [event for event in results if event not in sent]
    assert fault in promise.fault(others + tamper(sent))


@pytest.mark.parametrize("later", [0, 1])
def test_an_alert_that_is_sent_again_without_news_is_caught(revised, later):
    _, results = revised
    (alert,) = surprises(results, "refigured")
    with pytest.raises(AssertionError, match="came twice"):
        assert_none_twice([*results, changed(alert, revision=alert["revision"] + later)])
