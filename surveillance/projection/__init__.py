"""Forecasts as joint paths, for any number of weeks.

`streams` projects each stream as things stand and under any `scenarios`. `tables` turns that into
samples, quantiles, peaks and the chance of passing `thresholds`, and `page` draws it.
"""
