"""The log-likelihoods of a correction, saved as they are found, so that a run can resume.

Each is filed under a hash of its sample and its random key. A run that starts again asks for the
same ones in the same order, and so ends with the same bits as one that was never stopped.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from osmc.schemas.errors import InputError

VERSION = 1


class LikelihoodCache:
    """One likelihood has one file, so a change of data or model neither reuses nor erases it."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.path = folder / f"likelihoods-{fingerprint[:16]}.jsonl"
        self._held: dict[int, float] = {}
        header = json.dumps({"version": VERSION, "fingerprint": fingerprint})
        try:
            lines = self.path.read_text("ascii", "replace").splitlines()
        except FileNotFoundError:
            lines = []
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None
        if len(lines) > 1 and lines[0] != header:
            raise InputError(f"{self.path} is damaged, or from another osmc. Remove it.")
        for line in lines[1:]:
            try:
                name, value = json.loads(line)
                self._held[int(name, 16)] = float(value)
            except (ValueError, TypeError):  # cut short by a crash, and so worked out again
                continue
        # A line that was cut short must not run on into the next.
        self._write("" if len(lines) > 1 else header, "a" if len(lines) > 1 else "w")

    def __len__(self) -> int:
        return len(self._held)

    def get(self, name: int, /) -> float | None:
        return self._held.get(name)

    def update(self, results: Mapping[int, float], /) -> None:
        if results:
            self._write("\n".join(f'["{n:x}", "{value!r}"]' for n, value in results.items()), "a")
            self._held.update(results)

    def _write(self, lines: str, mode: str) -> None:
        try:
            with self.path.open(mode, encoding="ascii") as file:
                file.write(lines + "\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}. Fix that and run again to resume."
            ) from None
