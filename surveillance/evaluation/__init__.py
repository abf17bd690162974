"""Forecasts held to account.

`backtest` forecasts each of the `rounds` from what was known then, and `hubverse` writes and
reads such forecasts. `scoring` sets them against the `totals` that came to pass, and against the
`baseline`.
"""
