"""From a file to its reports."""

import csv
from pathlib import Path

from osmc.schemas.observation import Observation, decode_observation, make_observation
from osmc.surveillance.files.options import FileOptions, Progress, Warn


def read_reports(
    path: Path, options: FileOptions, warn: Warn, progress: Progress | None = None
) -> list[Observation]:
    """The reports in JSON Lines or in a clean daily CSV, in file order."""
    if path.suffix == ".jsonl":
        return [decode_observation(line) for line in path.read_bytes().splitlines() if line]
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    value = options.value_columns[0] if options.value_columns else "value"
    reports = [
        make_observation(
            {
                "stream": row.get("stream") or row.get("location") or path.stem,
                "date": row.get(options.date_column or "date", row.get("Date", ""))[:10].replace(
                    "/", "-"
                ),
                "value": float(row[value]) if row[value] else None,
                "days": options.days or 1,
                "kind": options.kinds[0] if options.kinds else "incident",
                "as_of": row.get("as_of"),
                "population": options.population,
            }
        )
        for row in rows
    ]
    return [r for r in reports if options.until is None or r.date <= options.until]
