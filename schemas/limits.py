"""Limits on input, set well above real use so that a mistake is refused quickly."""

import datetime as dt

EVENT_BYTES = 16 * 1024
STREAM_LENGTH = 200
SIGNAL_LENGTH = 100
SIGNALS_PER_STREAM = 64
"""Each wastewater site is a signal."""
PERIOD_DAYS = 366
SPAN_DAYS = 50 * 366
"""From a stream's first date to its last."""
EARLIEST_DATE = dt.date(1600, 1, 1)
FUTURE_DAYS = 7
"""A week may be reported while it runs, and a producer may be a time zone ahead."""
COUNT = 10**10
MEASUREMENT = 1e30
"""A rate or a concentration, whose unit may be any."""
POPULATION = 10**11
SUPPRESSED_BELOW = 100
FILE_BYTES = 2**30
FILLED_ZEROS = 5_000_000
"""For the dates that have no row in a file."""
