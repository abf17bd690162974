"""The tracker and its parts. Start with `tracker`, which uses the others in this order.

`models` suits a model to a stream, `timeline` and `covariates` lay the stream's counts out for it,
and `replay` steps through them from the `snapshots` that have the same `fingerprint`.
"""
