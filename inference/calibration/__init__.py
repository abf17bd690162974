"""Fitting a history offline: point estimates, profiles, and the correction of approximate samples.

`iterated` searches `ranges` with the passes in `swarms`, by the particle filter or by `ensemble`,
which `eakf` also offers alone. `profiles` repeats that search along one parameter, and `intervals`
smooths what it finds. `correction` turns `likelihoods` into `importance` weights, and falls back on
`tempering`. `fitted` makes any result into the prior of a later fit.
"""
