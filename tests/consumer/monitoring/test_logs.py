import json
import logging

from osmc.consumer import secrets
from osmc.consumer.monitoring.logs import JsonFormatter, TextFormatter


def record(message):
    secrets.resolve({"sasl.password": "open-sesame"}, "kafka.client")
    error = ValueError("open-sesame is wrong")
    place = {"stream": "06", "partition": 0, "offset": 7}
    fields = {"msg": message, "levelname": "ERROR", "exc_info": (ValueError, error, None)}
    return logging.makeLogRecord(fields | place)


def test_a_json_line_has_its_place_and_no_secret():
    line = json.loads(JsonFormatter().format(record("tried open-sesame")))
    assert (line["stream"], line["partition"], line["offset"]) == ("06", 0, 7)
    assert line["message"] == "tried [redacted]"
    assert line["traceback"] == "ValueError: [redacted] is wrong"


def test_quoted_text_cannot_forge_a_line_or_command_the_terminal():
    first, command, _ = TextFormatter().format(record("a\nINFO b\x1b[2J. Run:\n  c")).splitlines()
    assert first.endswith("a\\nINFO b\\x1b[2J. Run:")
    assert command.startswith("  c")
