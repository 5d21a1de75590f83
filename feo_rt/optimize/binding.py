"""A solver's routines, kept bound to the rows that its problem has at the time."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, groupby
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from feo_rt.compiled import bare_kernel
from feo_rt.optimize.problem import Problem, Routines
from feo_rt.routines import Routine, is_compiled, link, run

Steps = TypeVar("Steps", bound=tuple[Any, ...])  # a named tuple of routines

_Words = NDArray[np.int64]


class Binding(Generic[Steps]):
    """`bind` makes the solver's routines from the problem's. `linked` has them for a kernel to run."""

    def __init__(self, problem: Problem, bind: Callable[[Routines], Steps]) -> None:
        self._problem, self._bind = problem, bind
        self._bound_to: Routines | None = None
        self._sliding: _Sliding | None = None
        self.linked: Steps | None = None

    def steps(self) -> Steps:
        """For Python to run. This also brings `linked` up to date, or clears it."""
        if self._sliding is not None:
            self._sliding.follow(self._problem.steps)
        elif (routines := self._problem.routines) is not self._bound_to:
            self._steps, self._bound_to, self.linked = self._bind(routines), routines, None
        return self._steps

    def link(self) -> None:
        """It takes as long as several iterations, so only where many follow."""
        steps = self.steps()
        if self.linked is None and is_compiled(steps):
            self.linked = type(steps)(*map(link, steps))

    def learn_to_slide(self, drop_one: Callable[[], None]) -> None:
        """Watch `drop_one` take a step off the whole problem. No other length then needs binding anew."""
        before = self._bind(self._problem.routines)
        drop_one()
        after = self._bind(self._problem.routines)
        if _can_slide(before, after):
            sliding = self._sliding = _Sliding(before, after, self._problem.steps)
            self._steps = type(after)(*sliding.routines)
            self.linked = type(after)(*sliding.linked) if is_compiled(after) else None


class _Sliding:
    """From the same routines as bound `before` and `after` a drop of one step, which left `steps`.

    A drop only narrows views of the same arrays, by as much for each step. So the linked words, which hold
    the views' addresses and lengths, are linear in the number of steps.

    `routines` have each stretch of kernels as one call, and `linked` the words of every stretch. Both change
    in place.
    """

    def __init__(self, before: Sequence[Routine], after: Sequence[Routine], steps: int) -> None:
        self._before = before  # the words own none of the arrays
        self._steps, self._most_steps = steps, steps + 1
        self.routines: list[Routine] = [[] for _ in after]
        self._in_python: list[tuple[Routine, int, partial[Any], list[Callable[[int], Any]]]] = []
        places, longer_words, words = [], [], []
        for routine, longer, shorter in zip(self.routines, before, after, strict=True):
            for are_kernels, pairs in groupby(
                zip(longer, shorter, strict=True), lambda two: is_compiled([list(two)])
            ):
                old, new = map(list, zip(*pairs, strict=True))
                if are_kernels:
                    places.append((routine, len(routine)))
                    longer_words.append(link(old))
                    words.append(link(new))
                    routine.append(new[0])  # until its words have their place
                    continue
                for was, call in zip(old, new, strict=True):
                    if call.args:
                        arguments = list(map(_narrowing, was.args, call.args))
                        self._in_python.append((routine, len(routine), call, arguments))
                    routine.append(call)
        self._words = np.concatenate(words)
        self._per_drop = self._words - np.concatenate(longer_words)
        self.linked = np.split(self._words, np.cumsum(list(map(len, words)))[:-1])
        for (routine, place), stretch in zip(places, self.linked, strict=True):
            routine[place] = partial(_run_linked, stretch)

    def follow(self, steps: int) -> None:
        """The problem now has so many steps."""
        if steps == self._steps:
            return
        if not 0 < steps <= self._most_steps:  # the kernels check no index
            raise ValueError(f"{steps} steps, of at most {self._most_steps}")
        _add_times(self._per_drop, self._steps - steps, self._words)
        self._steps, dropped = steps, self._most_steps - steps
        for routine, place, call, arguments in self._in_python:
            routine[place] = partial(call.func, *[each(dropped) for each in arguments], **call.keywords)


def _can_slide(before: Sequence[Routine], after: Sequence[Routine]) -> bool:
    """Not if a part makes new arrays, or other calls, each time that it is bound."""
    return list(map(len, before)) == list(map(len, after)) and all(
        old.func == new.func and _is_view(old.args, new.args)
        for old, new in zip(chain(*before), chain(*after), strict=True)
    )


def _is_view(old: Any, new: Any) -> bool:
    if old is new:
        return True
    if isinstance(old, np.ndarray):
        return new.base is (old if old.base is None else old.base) and new.shape[1:] == old.shape[1:]
    if isinstance(old, tuple):
        return len(old) == len(new) and all(map(_is_view, old, new))
    return bool(old == new)


def _narrowing(old: Any, new: Any) -> Callable[[int], Any]:
    """What the argument `old` is after some number of drops."""
    if isinstance(old, tuple):
        make, items = getattr(old, "_make", tuple), list(map(_narrowing, old, new))
        return lambda dropped: make(item(dropped) for item in items)
    if not isinstance(old, np.ndarray) or len(old) == len(new):
        return lambda _: old
    front = (new.ctypes.data - old.ctypes.data) // old.strides[0]
    back = len(old) - len(new) - front
    return lambda dropped: old[front * dropped : len(old) - back * dropped]


@bare_kernel
def _run_linked(words: _Words) -> float:
    return run(words, math.inf)


@bare_kernel
def _add_times(change: _Words, times: int, words: _Words) -> None:
    for i in range(len(words)):
        words[i] += times * change[i]
