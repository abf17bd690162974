import json

import msgspec

from osmc.cli.main import run
from osmc.consumer.partition.batch import Outgoing
from osmc.schemas.errors import InputError
from tests.consumer.harness.deployment import STREAMS, outbreaks


def test_dead_letters_are_listed_and_sent_again(deployment, capsys, monkeypatch):
    def dead_letters(*arguments, code=0):
        assert run(["dead-letters", *arguments, "--config", deployment.config()]) == code
        return capsys.readouterr()

    (stream,), topic = STREAMS[:1], deployment.topics.observations
    *early, last = observations = outbreaks([stream], 3)
    deployment.publish(early)
    sent = [msgspec.json.encode(last), b"\x1b[2Jjunk\nline"]
    deployment.connection.send(Outgoing(topic, stream, value) for value in sent)
    with monkeypatch.context() as before_its_time:
        before_its_time.setattr("osmc.schemas.observation._check_dates", refuse(last))
        deployment.serve()
        deployment.assert_exact()

    listing = dead_letters()
    assert "0:2  unreadable  The date is in the future." in listing.out
    assert "\\x1b[2Jjunk\\nline" in listing.out
    assert "2 dead letters" in listing.err
    letters = [json.loads(line) for line in dead_letters("--json").out.splitlines()]
    assert [letter["origin"]["offset"] for letter in letters] == [2, 3]

    assert "or else pass --all" in dead_letters("resend", code=2).err
    assert "No dead letter came from 0:9" in dead_letters("resend", "0:9", code=2).err
    assert "Sent 1 of 1" in dead_letters("resend", "0:2").err
    assert "0:3 is still unreadable" in dead_letters("resend", "--all").err
    deployment.assert_exact(observations)
    assert len(deployment.read(deployment.topics.dead_letter)) == 2


def refuse(early_report):
    def check_dates(observation, today):
        if observation == early_report:
            raise InputError("The date is in the future.")

    return check_dates
