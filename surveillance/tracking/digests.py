"""Digests of all the prefixes of a table, in one pass.

They have 128 bits, and tell apart tables that differ by chance. They are not cryptographic, and
need not be: whoever could forge one already supplies the counts behind the stream's results.
"""

import hashlib

import numpy as np

from osmc.inference.arrays import Floats, Integers, Keys
from osmc.inference.kernels.compiling import inline, kernel, warms_up


def prefix_digests(heading: str, table: Floats, stops: Integers) -> Keys:
    """Two words for the heading alone, and for it with the rows before each stop.

    `table` is (columns, rows).
    """
    digests = np.empty((len(stops) + 1, 2), np.uint64)
    digests[0] = np.frombuffer(hashlib.blake2b(heading.encode(), digest_size=16).digest(), "<u8")
    _fill_digests(table, stops, np.zeros((2, table.shape[1]), np.uint64), digests)
    return digests


@kernel
def _fill_digests(table: Floats, stops: Integers, by_row: Keys, digests: Keys) -> None:
    # Rows are first digested apart, so that the processor can work on several at once.
    lows, highs = by_row[0], by_row[1]
    for column in range(table.shape[0]):
        for row in range(table.shape[1]):
            # NaN and zero each have more than one pattern of bits.
            value = -1.0 if np.isnan(table[column, row]) else table[column, row] + 0.0
            bits = np.float64(value).view(np.uint64)
            lows[row], highs[row] = _absorb(lows[row], highs[row], bits)
    low, high, start = digests[0, 0], digests[0, 1], 0
    for step in range(len(stops)):
        for row in range(start, stops[step]):
            low, high = _absorb(low, high ^ highs[row], lows[row])
        digests[step + 1, 0], digests[step + 1, 1], start = high, low, stops[step]


@inline
def _absorb(low: np.uint64, high: np.uint64, word: np.uint64) -> tuple[np.uint64, np.uint64]:
    """For any one word this permutes the states, so a difference is never simply forgotten."""
    low = _mix((low ^ word) + np.uint64(0x9E3779B97F4A7C15))
    return low, _mix(high + low)


@inline
def _mix(bits: np.uint64) -> np.uint64:
    """SplitMix64's finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@warms_up
def _digest_one_row() -> None:
    prefix_digests("", np.zeros((1, 1)), np.ones(1, np.intp))
