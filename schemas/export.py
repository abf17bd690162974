"""JSON Schemas of the events and the settings: `python -m osmc.schemas.export FOLDER`."""

import json
import sys
from pathlib import Path
from typing import get_args

import msgspec

from osmc.schemas.observation import Deletion, Observation
from osmc.schemas.operations import DeadLetter, MetricsEvent
from osmc.schemas.results import ResultEvent
from osmc.schemas.settings import Settings


def schema_files() -> dict[str, str]:
    """The text of each schema, by file name."""
    classes: dict[str, type] = {
        "observation": Observation,
        "deletion": Deletion,
        "settings": Settings,
    }
    for event in (*get_args(ResultEvent), DeadLetter, MetricsEvent):
        classes[str(event.__struct_config__.tag).replace("_", "-")] = event
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        f"{name}.json": json.dumps(dialect | msgspec.json.schema(cls), indent=2, ensure_ascii=False)
        + "\n"
        for name, cls in classes.items()
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in schema_files().items():
        (folder / name).write_text(text, encoding="utf-8")
