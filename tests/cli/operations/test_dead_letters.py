import json

import msgspec
from msgspec.structs import replace

from osmc.cli.main import run
from osmc.consumer.admin.inspection import send_commands
from osmc.consumer.partition.batch import Outgoing
from osmc.consumer.partition.intake import Command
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
    said = dead_letters("resend", "--all").err
    assert 'Did not send "0:3"' in said
    assert "Sent 0 of 1 again. Left out 1 that" in said
    assert "future.  (resent)" in dead_letters().out
    assert "Sent 1 of 1" in dead_letters("resend", "0:2").err
    deployment.assert_exact(observations)
    assert len(deployment.read(deployment.topics.dead_letter)) == 2


def test_resending_multiplies_nothing_and_undoes_no_correction_or_drop(deployment, capsys):
    def resend(options=None):
        assert run(["dead-letters", "resend", "--all", "--config", deployment.config(options)]) == 0
        deployment.wait_until_read()
        return capsys.readouterr().err

    counts, strict = outbreaks(STREAMS[:1], 3), {"service.stream_pattern": "x"}
    deployment.publish(counts)
    instance = deployment.serve(strict)
    deployment.wait_until_read()
    said = resend(strict)
    assert said.count("does not match service.stream_pattern") == 1
    assert "Sent 0 of 3" in said
    assert ["Sent 3 of 3" in resend() for _ in range(3)] == [True] * 3
    instance.stop()

    deployment.serve()
    deployment.publish([replace(counts[0], value=130)])
    assert "Sent 3 of 3" in resend()
    deployment.assert_exact()
    send_commands(deployment.connection, [Command(counts[0].stream, "drop")])
    assert "Sent 0 of 0" in resend()
    assert not deployment.states()[counts[0].stream].state.observations


def refuse(early_report):
    def check_dates(observation, today):
        if observation == early_report:
            raise InputError("The date is in the future.")

    return check_dates
