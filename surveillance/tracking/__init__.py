"""The tracker, which `tracker` drives, and its parts in the order in which an update uses them.

`models` suits a model to a stream, `timeline` and `covariates` lay the stream's counts out for it,
and `replay` steps through them from the `snapshots` that have the same `fingerprint`.
"""
