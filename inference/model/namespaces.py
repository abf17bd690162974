"""The `x` and `theta` that model code sees, and the quantities that are read from them."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from osmc.inference.arrays import Floats, fitted_to, spread_copy


def nearest_name(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a wrong one, or else lists them."""
    choices = sorted(known)
    if close := difflib.get_close_matches(name, choices, n=1):
        return f'Did you mean "{close[0]}"?'
    return f"There are: {', '.join(choices) or 'none'}."


class States:
    """Each state is an array of shape (thetas, particles), read as `x.name` or `x["name"]`.

    Assigning a number or a column spreads it over the particles.
    """

    __slots__ = ("__dict__", "_names", "_shape")
    _names: frozenset[str]
    _shape: tuple[int, int]

    def __init__(self, names: Sequence[str], shape: tuple[int, int]) -> None:
        object.__setattr__(self, "_names", frozenset(names))
        object.__setattr__(self, "_shape", shape)

    def __getattr__(self, name: str) -> Floats:
        if name in self._names:
            raise AttributeError(f"x.{name} is read before it is set. Set it in initial().")
        raise AttributeError(f"x.{name} is not a state. {nearest_name(name, self._names)}")

    def __setattr__(self, name: str, values: ArrayLike) -> None:
        held = self.__dict__
        if values is held.get(name, self):
            return
        if name not in self._names:
            raise AttributeError(f"x.{name} is not a state. {nearest_name(name, self._names)}")
        block = fitted_to(self._shape, values, f"The value for x.{name}")
        # States are changed in place, so each needs memory of its own.
        shared = block.base is not None or id(block) in map(id, held.values())
        if shared or block.shape != self._shape:
            block = spread_copy(block, self._shape)
        held[name] = block

    def __getitem__(self, name: str) -> Floats:
        return getattr(self, name)  # type: ignore[no-any-return]

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        setattr(self, name, values)


class Parameters:
    """Each parameter is a read-only array of shape (thetas, 1); a covariate is this step's value.

    Read them as `theta.name` or `theta["name"]`.
    """

    def __init__(self, columns: Mapping[str, Floats]) -> None:
        for name, values in columns.items():
            column = values.reshape(-1, 1).copy()
            column.setflags(write=False)
            self.__dict__[name] = column

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"theta.{name} is not among the parameters and covariates that were given. "
            + nearest_name(name, self.__dict__)
        )

    def __setattr__(self, name: str, _: object) -> None:
        raise AttributeError(f"theta.{name} cannot change. Make what varies in time a state.")

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


Term = float | str | Callable[[States, Parameters], Any]
"""A number, the name of a state or a parameter, or a function of `x` and `theta`."""


def value_of(term: Term, x: States, theta: Parameters) -> Any:
    if isinstance(term, str):
        return x[term] if term in vars(x) else theta[term]
    return term(x, theta) if callable(term) else term
