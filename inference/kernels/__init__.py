"""Compiled SIMD primitives over (theta, particle) blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

from osmc.inference.kernels import bits, compiling, counts, gamma, pointwise, weights
from osmc.inference.kernels import rt_history as history_kernels
from osmc.inference.kernels.interpreter import interpret


def warm_up(on_compile: Callable[[], None] = lambda: None) -> None:
    """Load every kernel from the cache. If one must be compiled, call `on_compile` once first.

    Kernels outside this package are loaded if their modules have been imported.
    """

    class Notice(event.Listener):  # type: ignore[misc]
        given = False

        def on_start(self, _: Any) -> None:
            if not self.given:
                self.given = True
                on_compile()

        def on_end(self, _: Any) -> None:
            pass

    keys, one, out = np.zeros(1, np.uint64), np.ones((1, 1)), np.ones((1, 1))
    rows, parents = np.zeros(1, np.uint32), np.zeros((1, 2), np.uint32)
    rt_history = np.zeros((1, 1, 1), np.uint16)
    with event.install_listener("numba:compile", Notice()):
        for draw in bits.fill_uniform, bits.fill_normal, gamma.fill_gamma:
            draw(keys, one, one, out)
        counts.fill_counts(keys, one, one, False, out)
        for function in pointwise.fill_exp, pointwise.fill_expm1, pointwise.fill_log:
            function(one, out)
        pointwise.fill_logaddexp(one, one, out)
        pointwise.fill_normal_logpdf(one, one, one, out)
        pointwise.fill_poisson_logpdf(one, one, out)
        pointwise.fill_negbin_logpdf(one, one, one, one.copy(), out)
        pointwise.fill_binomial_logpdf(one, one, one, out)
        weights.weigh(out, one, np.zeros(1), np.zeros(1))
        weights.average(out, one, out.copy())
        weights.choose_parents(keys, one, np.zeros(1), 1.0, rows, parents)
        weights.inherit(out, 1, rows, parents, one)
        weights.inherit_into(one, one, rows, parents, out, np.zeros(1))
        places, blocks, code = np.zeros(1, np.intp), np.ones((1, 1, 1)), np.zeros((0, 5), np.intp)
        history_kernels.trace_back(rt_history, np.zeros((2, 1, 1)), places, rt_history.copy())
        history_kernels.by_lag(rt_history[0], np.zeros((1, 1), np.float32))
        filters, log = (blocks, one, one[0], keys, keys), (one, one, blocks)
        scratch = one, rows, parents, parents, one, one
        interpret(code, (0, 0, 0, 0.0, True), (blocks, one, code), filters, log, scratch)
        for call_kernels in compiling.WARM_UPS:
            call_kernels()
