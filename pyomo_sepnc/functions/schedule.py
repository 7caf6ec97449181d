"""The order in which a long program's steps are taken, so that few of their results are held at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

_SHORT = 64  # a program of this many steps is taken as it stands, and keeps all its results

_Value = TypeVar("_Value")


class _Schedule(NamedTuple):
    steps: list[tuple[int, list[int]]]  # a position, and the results that are used there for the last time
    most_held: int


def execute(
    program: Sequence[Any],
    variable: _Value,
    apply: Callable[[Any, list[_Value]], _Value],
    tick: Callable[[], None] = lambda: None,
) -> _Value:
    """The last step's result, where each is `apply(step, arguments)`. `tick` is called inside a long program."""
    if len(program) <= _SHORT:
        results = [variable]
        for step in program[1:]:
            results.append(apply(step, [results[k] for k in step.arguments]))
        return results[-1]
    held = {0: variable}
    for position, spent in _schedule(program).steps:
        tick()
        held[position] = apply(program[position], [held[k] for k in program[position].arguments])
        for k in spent:
            del held[k]
    return held[len(program) - 1]


def most_held(program: Sequence[Any]) -> int:
    """How many results `execute` holds at once."""
    return len(program) if len(program) <= _SHORT else _schedule(program).most_held


@lru_cache(maxsize=64)
def _schedule(program: Sequence[Any]) -> _Schedule:
    """The deepest argument goes first, so that a chain of conditions does not hold every branch on the way down."""
    depth: list[int] = []
    for step in program:
        depth.append(1 + max((depth[k] for k in step.arguments), default=0))
    order, stack = {0: None}, [len(program) - 1]
    while stack:
        waiting = [k for k in program[stack[-1]].arguments if k not in order]
        if waiting:
            stack += sorted(waiting, key=depth.__getitem__)
        else:
            order[stack.pop()] = None
    last_use = {k: position for position in order for k in program[position].arguments}
    steps, held, most = [], 1, 1
    for position in list(order)[1:]:
        spent = [k for k in set(program[position].arguments) if last_use[k] == position]
        steps.append((position, spent))
        most, held = max(most, held + 1), held + 1 - len(spent)
    return _Schedule(steps, most)
