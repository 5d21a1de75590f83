"""Dijkstra's search on a grid's graph, with a queue of buckets. That is ten times as quick as with a heap."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.jit import kernel, short_kernel

Nodes = NDArray[np.int32]

_BUCKETS = 32  # a ring that spans the dearest edge; it is exact while no edge is cheaper than a bucket
_UNSEEN, _QUEUED, _SETTLED = range(3)


class Graph(NamedTuple):
    """As a CSR matrix."""

    firsts: Nodes
    neighbours: Nodes
    costs: FloatArray


@kernel
def shortest_ways(
    graph: Graph, tolls: FloatArray, source: int, targets: NDArray[np.int64]
) -> tuple[FloatArray, Nodes, Nodes]:
    """Each node's cost from the source, the node before it, and the nodes reached, each after that one.

    An edge's cost is multiplied by the toll of the node that it enters. With `targets`, which are
    distinct, it stops once it has reached them all.
    """
    nodes, dearest, highest = len(graph.firsts) - 1, 1e-300, 0.0
    for each in graph.costs:
        dearest = max(dearest, each)
    for toll in tolls:
        highest = max(highest, toll)
    per_cost, left = (_BUCKETS - 2) / (dearest * highest), len(targets)
    costs, previous, order = np.full(nodes, math.inf), np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    state, is_target = np.zeros(nodes, np.uint8), np.zeros(nodes, np.uint8)
    for target in targets:
        is_target[target] = 1
    # Each bucket is a ring of its nodes, through an entry of its own after the nodes'.
    after, before = np.empty(nodes + _BUCKETS, np.int32), np.empty(nodes + _BUCKETS, np.int32)
    for head in range(nodes, nodes + _BUCKETS):
        after[head] = before[head] = head
    after[nodes], before[nodes], after[source], before[source] = source, source, nodes, nodes
    costs[source], previous[source], queued, count, bucket = 0.0, source, 1, 0, 0
    while queued:
        head = nodes + bucket % _BUCKETS
        node = after[head]
        if node == head:
            bucket += 1
            continue
        after[head], before[after[node]] = after[node], head
        state[node], order[count], count, queued = _SETTLED, node, count + 1, queued - 1
        left -= int(is_target[node])
        if is_target[node] and not left:
            break
        for edge in range(graph.firsts[node], graph.firsts[node + 1]):
            other = graph.neighbours[edge]
            cost = costs[node] + graph.costs[edge] * tolls[other]
            if cost < costs[other] and state[other] != _SETTLED:
                if state[other] == _QUEUED:
                    after[before[other]], before[after[other]] = after[other], before[other]
                queued += state[other] == _UNSEEN
                costs[other], previous[other], state[other] = cost, node, _QUEUED
                ring = nodes + max(int(cost * per_cost), bucket) % _BUCKETS
                after[other], before[other] = after[ring], ring
                before[after[ring]] = other
                after[ring] = other
    return costs, previous, order[:count]


@short_kernel
def nearest_node(nodes_m: FloatArray, rows: int, parts: Nodes, part: int, x: float, y: float) -> int:
    """Of a grid's nodes in one part, or with a negative `part` in any. It is 0 if there are none."""
    columns, best, least = len(nodes_m) // rows, 0, math.inf
    share = (x - nodes_m[0, 0]) / (nodes_m[len(nodes_m) - 1, 0] - nodes_m[0, 0] + 1e-300)
    own = int(min(max(share, 0.0), 1.0) * (rows - 1))
    for away in range(2 * rows):  # rows on either side in turn
        row = own + (away + 1) // 2 * (1 if away % 2 else -1)
        if 0 <= row < rows and (nodes_m[row * columns, 0] - x) ** 2 < least:
            for node in range(row * columns, (row + 1) * columns):
                square = (nodes_m[node, 0] - x) ** 2 + (nodes_m[node, 1] - y) ** 2
                if square < least and (parts[node] == part if part >= 0 else parts[node] >= 0):
                    best, least = node, square
    return best
