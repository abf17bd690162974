"""One step of a model, traced and laid out as instructions for the interpreter."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, cast

import numpy as np

from osmc.inference.arrays import Integers
from osmc.inference.kernels.interpreter import Op
from osmc.inference.model import functions
from osmc.inference.model.definition import Model
from osmc.inference.model.namespaces import Parameters, States
from osmc.inference.model.rng import Rng
from osmc.inference.model.tracing import Graph, Node, Pure, Value

_OPS: dict[Hashable, Op] = {
    np.add: Op.ADD,
    np.subtract: Op.SUBTRACT,
    np.multiply: Op.MULTIPLY,
    np.divide: Op.DIVIDE,
    np.maximum: Op.MAXIMUM,
    np.minimum: Op.MINIMUM,
    np.greater: Op.GREATER,
    np.sqrt: Op.SQRT,
    np.where: Op.WHERE,
    functions.exp: Op.EXP,
    functions.expm1: Op.EXPM1,
    functions.log: Op.LOG,
    functions.logaddexp: Op.LOGADDEXP,
    functions.normal_logpdf: Op.NORMAL_LOGPDF,
    functions.negbin_logpdf: Op.NEGBIN_LOGPDF,
}


class StepKind(NamedTuple):
    """All that decides a step's program, apart from its guards.

    Attributes:
        opens: For each signal, whether its period opens, and `seen` whether it has a count.
        simulates: Whether those counts are drawn and output, and not weighed.
        records: Whether Rt and then each particle's parent are output.
    """

    opens: tuple[bool, ...]
    seen: tuple[bool, ...]
    simulates: bool
    records: bool


@dataclass(frozen=True, eq=False)
class Program:
    """`shared` lists the nodes that are the same for a row's particles, which NumPy works out."""

    graph: Graph
    code: Integers
    shared: Sequence[int]
    registers: int
    outputs: int


class _TracedStates(States):
    __slots__ = ()

    def __setattr__(self, name: str, values: Any) -> None:
        held = vars(self)
        if values is not held[name]:
            value = held[name].graph.value(values)
            is_own = value.graph.nodes[value.place].per_particle
            shares = not is_own or any(value is each for each in held.values())
            held[name] = Value(value.graph, value.place) if shares else value


class _TracedRng(Rng):
    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def normal(self, mean: Any = 0.0, sd: Any = 1.0) -> Any:
        return self._graph.effect(Op.NORMAL, mean, sd)

    def binomial(self, n: Any, p: Any) -> Any:
        return self._graph.effect(Op.BINOMIAL, n, p)

    def poisson(self, mean: Any) -> Any:
        return self._graph.effect(Op.POISSON, mean, 0.0)

    def gamma(self, shape: Any, scale: Any = 1.0) -> Any:
        return self._graph.effect(Op.GAMMA, shape, scale)

    def negbin(self, mean: Any, size: Any) -> Any:
        sizes = np.minimum(size, 1e30)
        return self.poisson(self.gamma(sizes, mean / sizes))


def trace(
    model: Model, given: Parameters, kind: StepKind, decide: Callable[[Graph, int], bool]
) -> Program:
    """The same step as `FilterBlock` and `run_forward` take, for a model whose parts are `Pure`."""
    graph = Graph(decide)
    x, theta, rng = _TracedStates(model.states, (0, 0)), Parameters({}), _TracedRng(graph)
    vars(x).update((name, graph.input("state", at, True)) for at, name in enumerate(model.states))
    for name, value in vars(given).items():
        vars(theta)[name] = graph.input("parameter" if np.ndim(value) else "covariate", name)
    for state, signal in model.accumulator_signals.items():
        if kind.opens[model.signals.index(signal)]:
            x[state] = 0.0
    model.transition(x, theta, None, rng)  # type: ignore[arg-type]
    if kind.records and model.rt:
        graph.effect(Op.OUTPUT, model.rt(x, theta))
    seen = [signal for signal, is_seen in zip(model.signals, kind.seen, strict=True) if is_seen]
    ys: dict[str, Any] = {signal: graph.input("y", model.signals.index(signal)) for signal in seen}
    if kind.simulates:
        observers = model.by_signal(model.observe)
        ys = {signal: observers[signal](x, theta, rng) for signal in seen if signal in observers}
        for draws in ys.values():
            graph.effect(Op.OUTPUT, draws)
    elif seen:
        likelihoods = model.by_signal(model.log_likelihood)
        graph.effect(Op.WEIGH, reduce(np.add, (likelihoods[s](x, theta, y) for s, y in ys.items())))
    for signal, assimilate in model.by_signal(model.assimilate).items():
        if signal in ys:
            assimilate(x, theta, ys[signal])
    finals = [value.place for value in vars(x).values()]
    order = None if kind.simulates else cast(Pure, model.transition).outlook(x, theta)
    return _Assembler(graph, finals, order).program(kind)


class _Assembler:
    """Gives each node a register while it is needed. State i starts and ends in register i."""

    def __init__(self, graph: Graph, finals: list[int], order: Value | None) -> None:
        self._graph, self._states = graph, len(finals)
        # A state that takes on another's value, or a shared one, needs a copy of its own.
        self._finals = [
            at if self._is_own(at, state, finals) else graph.effect(Op.COPY, Value(graph, at)).place
            for state, at in enumerate(finals)
        ]
        # The key for resampling outlasts the moves into the states' own registers.
        self._order = [] if order is None else [graph.effect(Op.COPY, order).place]
        self._draws = 0
        self._lines: list[tuple[int, ...]] = []
        self._shared: list[int] = []
        self._held: dict[int, int] = {state: state for state in range(self._states)}
        self._registers = self._states + 1

    def _is_own(self, place: int, state: int, finals: list[int]) -> bool:
        is_made = place >= self._states and self._graph.nodes[place].per_particle
        return place == state or (is_made and finals.index(place) == state)

    def program(self, kind: StepKind) -> Program:
        last_use = self._last_uses()
        self._held = {place: at for place, at in self._held.items() if place in last_use}
        for place, node in enumerate(self._graph.nodes):
            if node.function and node.per_particle and place in last_use:
                self._assemble(place, node, {at for at in self._held if last_use[at] <= place})
        for state, place in enumerate(self._finals):
            if self._held[place] != state:
                self._emit(Op.COPY, state, self._held[place])
        parents = self._states if kind.records else 0
        if self._order:
            self._emit(Op.RESAMPLE, parents, self._held[self._order[0]])
        if parents:
            self._emit(Op.OUTPUT, 0, parents)
        code = np.array(self._lines, np.intp)
        outputs = int((code[:, 0] == Op.OUTPUT).sum())
        return Program(self._graph, code, self._shared, self._registers, outputs)

    def _last_uses(self) -> dict[int, int]:
        """For each node that matters, the last node that reads it."""
        nodes = self._graph.nodes
        last_use = dict.fromkeys([*self._finals, *self._order], len(nodes))
        for place, node in reversed(list(enumerate(nodes))):
            if isinstance(node.function, Op):
                last_use.setdefault(place, place)
            for argument in node.arguments if place in last_use else ():
                last_use.setdefault(argument, place)
        return last_use

    def _assemble(self, place: int, node: Node, done: set[int]) -> None:
        op, arguments = self._translated(node)
        operands = [self._operand(argument) for argument in arguments]
        taken = {at for held, at in self._held.items() if op > Op.LOG or held not in done}
        self._held = {held: at for held, at in self._held.items() if held not in done}
        home = [self._finals.index(place)] if place in self._finals else []
        spare = range(self._states, self._registers + 1)
        self._held[place] = target = next(at for at in (*home, *spare) if at not in taken)
        self._registers = max(self._registers, target + 1)
        if Op.NORMAL <= op <= Op.POISSON:
            operands, self._draws = [*operands, self._draws], self._draws + 1
        self._emit(op, target, *operands)

    def _translated(self, node: Node) -> tuple[Op, tuple[int, ...]]:
        function, arguments = node.function, node.arguments
        if function is np.square:
            return Op.MULTIPLY, arguments * 2
        if function is np.negative:
            return Op.MULTIPLY, (*arguments, self._graph.value(-1.0).place)
        if isinstance(function, Op) or function in _OPS:
            return function if isinstance(function, Op) else _OPS[function], arguments
        raise TypeError(f"{function} cannot be traced for a state.")

    def _operand(self, place: int) -> int:
        if self._graph.nodes[place].per_particle:
            return self._held[place]
        if place not in self._shared:
            self._shared.append(place)
        return ~self._shared.index(place)

    def _emit(self, op: Op, target: int, *operands: int) -> None:
        self._lines.append((op, target, *operands, *[0] * (3 - len(operands))))
