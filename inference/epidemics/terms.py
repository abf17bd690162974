"""The ways in which the builder takes a quantity."""

from collections.abc import Callable
from typing import Any

from osmc.inference.model.namespaces import Parameters, States

Term = float | str | Callable[[States, Parameters], Any]
"""A number, the name of a state or a parameter, or a function of `x` and `theta`."""


def value_of(term: Term, x: States, theta: Parameters) -> Any:
    if isinstance(term, str):
        return x[term] if term in vars(x) else theta[term]
    return term(x, theta) if callable(term) else term
