"""Forecasts held to account.

`backtest` forecasts each of the `rounds` from what was known then. `hubverse` is the form of such
forecasts, and `forecast_files` reads them. A `comparison` sets any number of models against the
`totals` that came to pass and against a `baseline`, by `scoring` each task. `score_files` writes
the outcome.
"""
