"""Kill the service at random moments under load: `python -m benchmarks.kills [--kills 100]`.

Two instances share a real broker, and one is sent SIGKILL at each turn. The run fails unless the
current results equal those of `osmc fit`, and each event and dead letter came once. An alert that
was published before a revision may instead equal that of a fit to the observations known then.
"""

import argparse
import sys
import tempfile
import time

from tests.consumer.harness.crashes import kill_at_random
from tests.consumer.harness.deployment import Deployment
from tools.broker.node import Broker


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options, started = parser.parse_args(), time.monotonic()

    def progress(count):
        print(f"{count} kills after {time.monotonic() - started:.0f} s", file=sys.stderr)

    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(folder) as broker,
        Deployment(broker.address, folder) as deployment,
    ):
        results = kill_at_random(deployment, options.kills, options.seed, progress)
        print(
            f"{options.kills} kills, {len(deployment.observations):,} observations, "
            f"{len(results):,} result "
            f"events and {options.kills} dead letters: none lost, none twice, equal to osmc fit."
        )


if __name__ == "__main__":
    main()
