"""Short open tours through thousands of stops."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from feo_rt.arrays import FloatArray
from feo_rt.geometry.polyline import distances_m
from feo_rt.jit import bare_kernel, inlined

_NEIGHBOURS = 20
_TRIALS_PER_STOP = 400
_TEMPERATURE = 0.09  # of the spacing between lanes: enough to move a jump along, too little to break lanes up
_LONGEST_DETOUR, _MOST_PRUNINGS = 100, 12  # in stops
_EXPONENTIAL = -np.log((np.arange(1024) + 0.5) / 1024)  # its quantiles

Indices = NDArray[np.intp]


def short_tour(
    stops_m: FloatArray, lengths_m: FloatArray | None, spacing_m: float, returns: bool = False
) -> Indices:
    """From stop 0 through all (n, 2), to end anywhere unless it `returns`.

    `lengths_m` (n, n) stand in for straight lines.
    """
    count = min(_NEIGHBOURS + 1, len(stops_m))
    if lengths_m is None:
        near, lengths_m = KDTree(stops_m).query(stops_m, range(1, count + 1))[1], np.zeros((0, 0))
    else:
        near = np.argsort(lengths_m, axis=1, kind="stable")[:, :count]
    order, rank = np.arange(len(stops_m) + returns) % len(stops_m), np.arange(len(stops_m))
    near, lengths_m = np.ascontiguousarray(near), np.ascontiguousarray(lengths_m)
    _anneal(
        np.ascontiguousarray(stops_m),
        lengths_m,
        near,
        _TEMPERATURE * spacing_m,
        _TRIALS_PER_STOP,
        order,
        rank,
    )
    return order[: len(stops_m)]


def shortened(stops_m: FloatArray, worth_m: FloatArray, length_m: float) -> FloatArray:
    """A tour without the detours that cost more than their stops are worth, and then more until it fits."""
    for _ in range(_MOST_PRUNINGS):
        keep = np.ones(len(stops_m), bool)
        _prune(stops_m, worth_m, keep)
        stops_m, worth_m = stops_m[keep], 0.97 * worth_m[keep]
        if distances_m(stops_m)[-1] < length_m:
            break
    return stops_m


@inlined
def _straight(stops_m: FloatArray, a: int, b: int) -> float:
    return math.sqrt((stops_m[a, 0] - stops_m[b, 0]) ** 2 + (stops_m[a, 1] - stops_m[b, 1]) ** 2)


@inlined
def _length(stops_m: FloatArray, lengths_m: FloatArray, a: int, b: int) -> float:
    return lengths_m[a, b] if len(lengths_m) else _straight(stops_m, a, b)


@inlined
def _hop(stops_m: FloatArray, lengths_m: FloatArray, order: Indices, one: int, other: int) -> float:
    """Between two places in the order. An order that does not list the way back may end anywhere."""
    return _length(stops_m, lengths_m, order[one], order[other]) if other < len(order) else 0.0


@inlined
def _reverse(order: Indices, rank: Indices, first: int, last: int) -> None:
    while first < last:
        order[first], order[last] = order[last], order[first]
        rank[order[first]], rank[order[last]] = first, last
        first, last = first + 1, last - 1


@bare_kernel
def _anneal(
    stops_m: FloatArray,
    lengths_m: FloatArray,
    near: Indices,
    temperature_m: float,
    trials_per_stop: int,
    order: Indices,
    rank: Indices,
) -> None:
    """Nearest neighbours first. Then reverse and swap stretches, at first even where that costs a little."""
    count = len(rank)
    for at in range(1, count):
        best, least_m = at, math.inf
        for neighbour in near[order[at - 1]]:  # they come nearest first
            if rank[neighbour] >= at:
                best, least_m = rank[neighbour], 0.0
                break
        for other in range(at, count if least_m else at):
            length_m = _length(stops_m, lengths_m, order[at - 1], order[other])
            if length_m < least_m:
                best, least_m = other, length_m
        order[at], order[best] = order[best], order[at]
        rank[order[at]], rank[order[best]] = at, best
    trials, noise, choices = trials_per_stop * count, 12345, near.shape[1]
    stop, cooling = -1, 1.05 / trials
    for trial in range(trials):
        noise = (noise * 6364136223846793005 + 1442695040888963407) & 0x7FFFFFFFFFFFFFFF
        stop, backwards = stop + 1 if stop + 1 < count else 0, noise >> 62
        allowed_m = (
            temperature_m * max(1.0 - cooling * trial, 0.0) * _EXPONENTIAL[noise >> 24 & 0x3FF]
            - 1e-9 * temperature_m
        )
        one, other = rank[stop], rank[near[stop, (noise >> 50 & 0xFFF) * choices >> 12]]
        first, last = min(one, other) - backwards, max(one, other) - backwards
        if 0 <= first < last - 1:
            added_m = _hop(stops_m, lengths_m, order, first, last) + _hop(
                stops_m, lengths_m, order, first + 1, last + 1
            )
            added_m -= _hop(stops_m, lengths_m, order, first, first + 1) + _hop(
                stops_m, lengths_m, order, last, last + 1
            )
            if added_m < allowed_m:
                _reverse(order, rank, first + 1, last)
                continue
        # Cut after a, b and c, and swap the stretches between: a joins b + 1, b joins c + 1, c joins a + 1.
        a, b = one, other - 1
        c = rank[near[order[max(b, 0)], (noise >> 38 & 0xFFF) * choices >> 12]] - 1
        if min(b, c) >= 0 and (a < b < c or b < c < a or c < a < b):
            added_m = 0.0
            for cut, joined in ((a, b), (b, c), (c, a)):
                added_m += _hop(stops_m, lengths_m, order, cut, joined + 1) - _hop(
                    stops_m, lengths_m, order, cut, cut + 1
                )
            if added_m < allowed_m:
                first, last = min(a, b, c), max(a, b, c)
                middle = a + b + c - first - last
                for begin, end in ((first, middle), (middle, last), (first, last)):
                    _reverse(order, rank, begin + 1, end)


@bare_kernel
def _prune(stops_m: FloatArray, worth_m: FloatArray, keep: NDArray[np.bool_]) -> None:
    at = 0
    while at < len(stops_m) - 1:
        best, most_m, net_m = at + 1, 0.0, _straight(stops_m, at, at + 1)
        for later in range(at + 2, min(at + _LONGEST_DETOUR, len(stops_m))):
            net_m += _straight(stops_m, later - 1, later) - worth_m[later - 1]
            if net_m - _straight(stops_m, at, later) > most_m:
                best, most_m = later, net_m - _straight(stops_m, at, later)
        for dropped in range(at + 1, best):
            keep[dropped] = False
        at = best
