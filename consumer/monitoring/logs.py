"""The service's log: one line for each record, with its place in the input and no secret."""

import datetime as dt
import json
import logging
import re
import sys

from osmc.consumer.secrets import redact
from osmc.schemas.settings import LogSettings

_PLACE = ("topic", "partition", "offset", "stream")


def configure_logging(settings: LogSettings) -> None:
    """Send the whole process's log to stderr."""
    as_json = settings.format == "json" or (settings.format == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if as_json else TextFormatter())
    # Dask sets its own loggers' levels when it is imported, so levels alone would not quiet it.
    handler.addFilter(lambda x: x.levelno >= logging.WARNING or x.name.startswith("osmc"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("osmc").setLevel(settings.level.upper())
    logging.captureWarnings(True)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": redact(record.getMessage()),
            **_place(record),
        }
        if record.exc_info:
            line["traceback"] = redact(self.formatException(record.exc_info))
        return json.dumps(line)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        place = "".join(f" {name}={value!r}" for name, value in _place(record).items())
        text = f"{_time(record)} {record.levelname:7} {redact(record.getMessage())}{place}"
        # Indented lines, such as the commands that fix a halt, cannot pass for records.
        lines = re.split(r"\n(?=  )", text)
        if record.exc_info:
            lines += redact(self.formatException(record.exc_info)).splitlines()
        # Messages quote events, which must not forge a line or command the terminal.
        return "\n".join(
            "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines
        )


def _time(record: logging.LogRecord) -> str:
    return dt.datetime.fromtimestamp(record.created, dt.UTC).isoformat(timespec="milliseconds")


def _place(record: logging.LogRecord) -> dict[str, object]:
    return {name: value for name in _PLACE if (value := getattr(record, name, None)) is not None}
