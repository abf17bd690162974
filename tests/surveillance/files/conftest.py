import pytest

from osmc.schemas.errors import InputError
from osmc.surveillance.files import FileOptions, read_observations


class Reader:
    """Saves some content as a file and reads it, keeping the warnings."""

    def __init__(self, folder):
        self.folder = folder
        self.warnings = []

    def save(self, content, name):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def __call__(self, content, name="cases.csv", **options):
        self.warnings = []
        return read_observations(
            self.save(content, name), FileOptions(**options), self.warnings.append
        )

    def refusal(self, content, name="cases.csv", **options):
        with pytest.raises(InputError) as refused:
            self(content, name, **options)
        return str(refused.value)

    def values(self, content, **options):
        return [observation.value for observation in self(content, **options)]

    def periods(self, content, **options):
        return [
            (str(observation.date), observation.days) for observation in self(content, **options)
        ]

    def streams(self, content, **options):
        return list(dict.fromkeys(observation.stream for observation in self(content, **options)))


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
