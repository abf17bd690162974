"""A feed for the compose file: simulated outbreaks, a day every few seconds, up to this week.

`feed.py [SECONDS_A_DAY]` takes its Kafka settings from `OSMC_*` variables.
"""

import datetime as dt
import itertools
import sys
import time

from msgspec.structs import replace

from osmc.consumer.kafka.connection import connect
from osmc.schemas.loading import load_settings
from osmc.surveillance.simulated_outbreaks import simulate_outbreaks


def main(seconds_a_day=5.0):
    observations = sorted(
        simulate_outbreaks(seed=0)[0], key=lambda observation: observation.known_on
    )
    # By whole weeks, so that the weekday pattern stays put and a rerun mostly repeats itself.
    shift = dt.timedelta(weeks=(dt.date.today() - observations[-1].known_on).days // 7)
    with connect(load_settings()) as connection:
        for date, own in itertools.groupby(
            observations, key=lambda observation: observation.known_on
        ):
            connection.publish(
                [replace(o, date=o.date + shift, as_of=o.as_of and o.as_of + shift) for o in own]
            )
            print(f"Published {date + shift}", file=sys.stderr)
            time.sleep(seconds_a_day)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
