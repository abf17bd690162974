import json
from pathlib import Path

import jsonschema
import msgspec

from osmc.schemas.export import schema_files
from osmc.schemas.settings import Settings
from osmc.schemas.tracking import InferenceSettings
from osmc.surveillance.fitting import fit
from tests.consumer.harness.deployment import outbreaks

FOLDER = Path(__file__).parents[2] / "schemas" / "json"


def test_the_committed_schemas_are_current():
    committed = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.iterdir()}
    assert committed == schema_files(), 'Run "make schemas".'


def test_real_events_and_settings_meet_their_schemas():
    settings, observations = (
        Settings(inference=InferenceSettings(n_theta=16, n_x=16)),
        outbreaks("a", 3),
    )
    examples = [("settings", settings), ("observation", observations[0])]
    examples += [(event.__struct_config__.tag, event) for event in fit(observations, settings)]
    assert {"posterior", "ess", "forecast"} < {name for name, _ in examples}
    for name, example in examples:
        schema = json.loads(schema_files()[f"{name}.json"])
        jsonschema.validate(json.loads(msgspec.json.encode(example)), schema)
