"""From a stream's observations to its inference. `tracker` drives the other modules.

`models` suits a model to a stream, `timeline` and `covariates` lay the stream's counts out for it,
and `replay` steps through them from the `snapshots` that have the same `fingerprint`.
"""
