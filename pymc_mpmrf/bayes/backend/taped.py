"""A small model's graph as a tape for the `machine`, which needs no compiling.

The graph is walked once. All that the data fix is worked out then. Whatever depends on the point is
an array of *places*, so an Op that only moves numbers about is applied to those, and costs nothing.
"""

import threading
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.random.op import RandomVariable

from ...core.arrays import Array
from ...frequency.likelihood import log_pmf, log_pmf_for
from ..graph import Tensor
from .fused import Scored, Summed
from .machine import Code, backward, forward

#: Past so many steps, a default fit loses more time to the tape than compiling would take.
MOST_STEPS = 30_000
# By name, since the classes have moved between versions. These move their first input's numbers.
_MOVES = {
    *("DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Alloc"),
    *("SpecifyShape", "ViewOp", "DeepCopyOp", "TensorFromScalar", "ScalarFromTensor"),
}
_ALIASES = {"ScalarMaximum": "Maximum", "ScalarMinimum": "Minimum"}


class Untaped(Exception):
    """The graph is too large for a tape, or has an Op that the machine lacks."""


class Live(NamedTuple):
    places: Array


class Call(NamedTuple):
    """A kernel that runs before the step ``at``. Its parameters and its results are places."""

    at: int
    kernel: Any
    arguments: list[Any]
    results: list[slice]


class Parts(NamedTuple):
    """A tape of one output. The first ``size`` places of the ``memory`` are the point's."""

    steps: Array
    memory: Array
    size: int
    result: int
    calls: list[Call]


def _own_name(op: object) -> str:
    """A subclass from elsewhere may do anything."""
    kind = type(op)
    return kind.__name__ if kind.__module__.startswith("pytensor.") else ""


class Tape:
    """Functions of a flat point, of which each of the ``inputs`` has some places."""

    def __init__(self, inputs: Mapping[Tensor, Array], outputs: Sequence[Tensor]) -> None:
        self._size = sum(places.size for places in inputs.values())
        self._steps, self._count = [np.zeros((0, 4), np.int64)], 0
        self._constants: dict[bytes, int] = {}
        self._made: dict[tuple[object, ...], Live] = {}
        self._calls: list[Call] = []
        found = self._walk({variable: Live(at) for variable, at in inputs.items()}, outputs)
        self._results = [self._places(value) for value in found]
        # The constants have negative places so far, and follow the steps.
        end = self._size + self._count
        self._memory = np.r_[np.zeros(end), [*map(_number, self._constants)][::-1]]
        steps = np.concatenate(self._steps)
        self._tape = np.where(steps < 0, steps + len(self._memory), steps).astype(np.uint32)
        self._local = threading.local()

    def values(self, point: Array) -> list[Array]:
        memory = self._run(point)
        return [memory[places] for places in self._results]

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        """Of the one output, which is a number."""
        memory, place = self._run(point), int(self._results[0])
        return memory[place], backward(self._tape, memory, self._size, place, self._size)

    def parts(self) -> Parts:
        return Parts(self._tape, self._memory, self._size, int(self._results[0]), self._calls)

    def _run(self, point: Array) -> Array:
        if (memory := getattr(self._local, "memory", None)) is None:
            memory = self._local.memory = self._memory.copy()
        memory[: self._size], done = point, 0
        for at, kernel, arguments, results in self._calls:
            forward(self._tape, memory, self._size, done, done := at)
            found = kernel(*[memory[x.places] if type(x) is Live else x for x in arguments])
            for places, values in zip(results, found, strict=True):
                memory[places] = values.ravel()
        forward(self._tape, memory, self._size, done, self._count)
        return memory

    def _walk(self, known: dict[Any, Any], outputs: Sequence[Tensor]) -> list[Any]:
        def value(variable: Any) -> Any:
            if variable in known:
                return known[variable]
            return variable.data if isinstance(variable, Constant) else variable.get_value()

        for node in toposort(outputs, blockers=list(known)):
            known.update(
                zip(node.outputs, self._apply(node, [*map(value, node.inputs)]), strict=True)
            )
        return [*map(value, outputs)]

    def _apply(self, node: Apply, given: list[Any]) -> Sequence[Any]:
        op, name = node.op, _own_name(node.op)
        if isinstance(op, RandomVariable):
            raise Untaped(op)
        if isinstance(op, OpFromGraph):
            return self._walk(dict(zip(op.inner_inputs, given, strict=True)), op.inner_outputs)
        if isinstance(op, CheckParameterValue):
            legal = reduce(lambda a, b: self._step(Code.AND, a, b), given[1:])
            return [self._step(Code.Switch, legal, given[0], -np.inf)]
        live = [isinstance(x, Live) for x in given]
        if not any(live):
            return _performed(node, given)
        if isinstance(op, Scored):
            return self._called(op, given)
        if type(op) is Elemwise:
            return [self._each(node, given)]
        if isinstance(op, CAReduce):
            return [self._reduced(self._code(op.scalar_op), given[0].places, op.axis)]
        if name in ("Shape", "Shape_i"):
            return _performed(node, [given[0].places])
        if name == "CumOp" and op.mode == "add" and op.axis is not None:
            return [self._running(given[0].places, op.axis)]
        if name in ("Assert", "CheckAndRaise") and not any(live[1:]):
            return [given[0]] if np.all(given[1:]) else _performed(node, given)
        moved = [n == 0 for n in range(len(given))]
        if name in ("Join", "MakeVector"):
            moved = [name == "MakeVector" or x.ndim > 0 for x in node.inputs]
        elif name not in _MOVES or any(live[1:]):
            raise Untaped(op)
        places = [self._places(x) if on else x for x, on in zip(given, moved, strict=True)]
        return [Live(_moved(name, node, places))]

    def _places(self, value: Any) -> Array:
        if isinstance(value, Live):
            return value.places
        if np.size(value) > MOST_STEPS:
            raise Untaped
        numbers, which = np.unique(np.asarray(value, float), return_inverse=True)
        own = [self._constants.setdefault(x.tobytes(), ~len(self._constants)) for x in numbers]
        return np.array(own, np.int64)[which].reshape(np.shape(value))

    def _step(self, code: Code, *operands: Any) -> Live:
        places = np.broadcast_arrays(*map(self._places, operands))
        shape, steps = places[0].shape, np.zeros((places[0].size, 4), np.int64)
        steps[:, 0], steps[:, 1 : 1 + len(places)] = code, np.reshape(places, (len(places), -1)).T
        if (key := (shape, steps.tobytes())) not in self._made:
            self._made[key] = Live(self._append(steps).reshape(shape))
        return self._made[key]

    def _append(self, steps: Array) -> Array:
        self._steps.append(steps)
        self._count += len(steps)
        if self._count > MOST_STEPS:
            raise Untaped
        return self._size + np.arange(self._count - len(steps), self._count)

    @staticmethod
    def _code(scalar_op: object) -> Code:
        name = _own_name(scalar_op)
        if (name := _ALIASES.get(name, name)) not in Code.__members__:
            raise Untaped(scalar_op)
        return Code[name]

    def _each(self, node: Apply, given: list[Any]) -> Any:
        name, kinds = _own_name(node.op.scalar_op), [np.dtype(x.dtype).kind for x in node.inputs]
        shape = np.broadcast_shapes(*(np.shape(getattr(x, "places", x)) for x in given))
        if name == "Switch" and not isinstance(given[0], Live):
            return Live(np.broadcast_to(np.where(given[0], *map(self._places, given[1:])), shape))
        exact = name == "Cast" and (node.outputs[0].dtype == "float64" or kinds[0] == "b")
        if name in ("Second", "Identity") or exact:
            last = given[-1]
            spread = np.broadcast_to(getattr(last, "places", last), shape)
            return Live(spread) if isinstance(last, Live) else spread
        code = self._code(node.op.scalar_op)
        if code in (Code.AND, Code.OR, Code.Invert) and set(kinds) != {"b"}:
            raise Untaped(node.op)
        if code is Code.Pow and not isinstance(given[1], Live) and np.all(given[1] == 2):
            return self._step(Code.Sqr, Live(np.broadcast_to(given[0].places, shape)))
        if code in (Code.Add, Code.Mul):
            return reduce(lambda a, b: self._step(code, a, b), given)
        return self._step(code, *given)

    def _reduced(self, code: Code, places: Array, axis: tuple[int, ...] | None) -> Any:
        axes = range(places.ndim) if axis is None else axis
        rest = [size for n, size in enumerate(places.shape) if n not in axes]
        if not places.size:
            return np.full(rest, code in (Code.AND, Code.Mul), float)
        places = np.moveaxis(places, axes, range(len(axes))).reshape(-1, *rest)
        while half := len(places) // 2:
            joined = self._step(code, Live(places[:half]), Live(places[half : 2 * half]))
            places = np.concatenate([joined.places, places[2 * half :]])
        return Live(np.asarray(places[0]))

    def _running(self, places: Array, axis: int) -> Live:
        sums = [*np.moveaxis(places, axis, 0)]
        for n in range(1, len(sums)):
            sums[n] = self._step(Code.Add, Live(sums[n - 1]), Live(sums[n])).places
        return Live(np.stack(sums, axis))

    def _called(self, op: Scored, given: list[Any]) -> list[Live]:
        """Its terms, with links to its parameters. Nothing may use its scores."""
        parameters = [self._places(x) for x in given[1 : 1 + op.parameters]]
        if any(isinstance(x, Live) for x in (given[0], *given[1 + op.parameters :])):
            raise Untaped(op)
        fixed = [
            np.require(x, requirements=["C", "W"]) for x in (given[0], *given[1 + op.parameters :])
        ]
        kernel = log_pmf_for(fixed[0]) if op.kernel is log_pmf else op.kernel
        # A kernel says how many terms it has only by running.
        shapes = [
            x.shape
            for x in kernel(fixed[0], *(np.full(p.shape, 0.5) for p in parameters), *fixed[1:])
        ]
        at, made = self._count, []
        for shape in shapes:
            steps = np.tile([Code.Given, 0, 0, 0], (int(np.prod(shape)), 1))
            made.append(self._append(steps).reshape(shape))
        for places, scores in zip(parameters, made[1:], strict=True):
            terms = made[0][0] if isinstance(op, Summed) else made[0][:, None]
            self._step(Code.Link, Live(terms), Live(places), Live(scores))
        results = [slice(x.flat[0], x.flat[0] + x.size) if x.size else slice(0) for x in made]
        arguments = [fixed[0], *(Live(np.ascontiguousarray(p)) for p in parameters), *fixed[1:]]
        self._calls.append(Call(at, kernel, arguments, results))
        return [*map(Live, made)]


def _number(raw: bytes) -> float:
    return np.frombuffer(raw)[0]


def _moved(name: str, node: Apply, given: list[Any]) -> Array:
    """Some Ops would cast the places to their own type, which may not hold them."""
    if name == "MakeVector":
        return np.array(given)
    if name == "Alloc":
        return np.broadcast_to(given[0], given[1:])
    if name == "Join" and node.outputs[0].dtype != "float64":
        raise Untaped(node.op)
    return np.asarray(given[0] if "Scalar" in name else _performed(node, given)[0], np.int64)


def _performed(node: Apply, given: list[Any]) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    with np.errstate(all="ignore"):
        node.op.perform(node, given, cells)
    return [cell[0] for cell in cells]
