"""The time, memory and file size of a report of many streams.

    python -m benchmarks.speed.report_size [STREAMS] [REPORT.html]

One simulated outbreak of 98 days is fitted, and its events are repeated under new names. Each
stream is compressed by itself, so repeating one does not flatter the size.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

from msgspec.structs import replace

from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.fitting import fit
from osmc.surveillance.report.page import About, write_report
from osmc.surveillance.report.results_view import ResultsView
from osmc.surveillance.simulated_outbreaks import simulate_outbreaks


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main(streams="3000", out=None):
    observations, _ = simulate_outbreaks(0)
    events = list(
        fit((r for r in observations if r.stream == observations[0].stream), TrackingSettings())
    )
    before, started = peak_megabytes(), time.process_time()
    with tempfile.TemporaryDirectory() as folder, ResultsView() as standing:
        path = Path(out or f"{folder}/report.html")
        for number in range(int(streams)):
            standing.add(replace(event, stream=f"simulated-{number}") for event in events)
        write_report(path, standing, About(title="Simulated streams"))
        print(
            f"{streams} streams: {path.stat().st_size / 1e6:.1f} MB, in "
            f"{time.process_time() - started:.0f} CPU seconds. Peak memory rose by "
            f"{peak_megabytes() - before:.0f} MB, to {peak_megabytes():.0f} MB."
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
