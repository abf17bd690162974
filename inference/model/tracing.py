"""Record what a model's code does with its arrays, so that it can be run without Python.

The code is called once with `Value`s in place of arrays, and each operation adds a node to a graph.
Code that branches on a covariate gets a graph for each way, with a guard that says when it applies.
Only code that is marked `Pure` is traced, because any other effect would happen once and not again.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


class Pure(functools.partial[Any]):
    """A part of a model that only computes with its arguments, by operations that can be traced.

    Attributes:
        outlook: Of a transition: `outlook(x, theta)` is positive, and orders the particles by the
            counts that they foretell, so that they can be resampled in that order.
    """

    outlook: Callable[..., Any]


class Node(NamedTuple):
    """`function` of earlier nodes. An input has none, and `label` says which it is."""

    function: Hashable
    arguments: tuple[int, ...]
    per_particle: bool
    label: Hashable = None


class Graph:
    """Equal computations share a node. `decide` gives a node's truth on the step being traced."""

    def __init__(self, decide: Callable[["Graph", int], bool]) -> None:
        self.nodes: list[Node] = []
        self.guards: dict[int, bool] = {}
        self._places: dict[Node, int] = {}
        self._decide = decide

    def add(self, node: Node) -> "Value":
        if node not in self._places:
            self._places[node] = len(self.nodes)
            self.nodes.append(node)
        return Value(self, self._places[node])

    def input(self, kind: str, name: Hashable, per_particle: bool = False) -> "Value":
        return self.add(Node(None, (), per_particle, (kind, name)))

    def value(self, given: Any) -> "Value":
        if isinstance(given, Value):
            return given
        return self.input("constant", float(np.asarray(given).item()))

    def apply(self, function: Hashable, *arguments: Any) -> "Value":
        places = tuple(self.value(each).place for each in arguments)
        return self.add(Node(function, places, any(self.nodes[at].per_particle for at in places)))

    def effect(self, function: Hashable, *arguments: Any) -> "Value":
        """Something that happens each time that it is asked for, as a random draw does."""
        places = tuple(self.value(each).place for each in arguments)
        return self.add(Node(function, places, per_particle=True, label=len(self.nodes)))

    def truth(self, place: int) -> bool:
        if self.nodes[place].per_particle:
            raise TypeError("Traced code cannot branch on a state. Use np.where.")
        return self.guards.setdefault(place, self._decide(self, place))


class Value(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for an array. An operation in place points it at a new node, for all who hold it."""

    def __init__(self, graph: Graph, place: int) -> None:
        self.graph, self.place = graph, place

    @property
    def ndim(self) -> int:
        """0 for what is the same for every θ, as a covariate is."""
        node = self.graph.nodes[self.place]
        if node.function is None:
            return 2 * (node.per_particle or cast(tuple[str], node.label)[0] == "parameter")
        return max(Value(self.graph, at).ndim for at in node.arguments) or 2 * node.per_particle

    def __array_ufunc__(self, ufunc: Any, method: Any, *arguments: Any, **options: Any) -> Self:
        (target,) = options.pop("out", (Value(self.graph, self.place),))
        if method != "__call__" or options:
            return NotImplemented  # type: ignore[no-any-return]
        target.place = self.graph.apply(ufunc, *arguments).place
        return target  # type: ignore[no-any-return]

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.clip:
            return np.minimum(np.maximum(*arguments[:2]), arguments[2])
        if function is np.ndim:
            return self.ndim
        return self.graph.apply(function, *arguments) if function is np.where else NotImplemented

    def __bool__(self) -> bool:
        return self.graph.truth(self.place)

    def fill(self, number: float) -> None:
        self.place = self.graph.value(number).place


def traceable(function: F) -> F:
    """Let one of our own functions of arrays be a node, as NumPy's are."""

    @functools.wraps(function)
    def dispatch(*arguments: Any, **named: Any) -> Any:
        for each in arguments:
            if type(each) is Value:
                return each.graph.apply(dispatch, *arguments, **named)
        return function(*arguments, **named)

    return cast(F, dispatch)
