"""Approximate minimum degree ordering (Amestoy, Davis and Duff, 1996), with the factor's size.

SciPy's only symmetric ordering is hidden inside SuperLU, does not tell the fill, and takes
quadratic time on just those graphs whose factors fill in.

Eliminating a node turns it into a *clique* of its neighbours. A node's adjacency list holds first
its cliques and then the nodes that it touches directly, and never grows. Nodes with equal lists
are merged, and `weight` counts how many each one stands for: 0 once it is merged or eliminated.
"""

import numpy as np

from .jit import Array, inlined, kernel

_Index = int | np.int64

# Columns of the table of nodes.
_START, _CLIQUES, _LENGTH, _WEIGHT, _DEGREE, _NEXT, _PREVIOUS, _FOLLOWER, _LAST, _MARK = range(10)
# Columns of the table of cliques, each named after its pivot. An absorbed clique has a parent.
_OFFSET, _MEMBERS, _SIZE, _OUTSIDE, _SEEN, _PARENT = range(6)
# A row with more entries than `16 + 10 sqrt(n)` would make ordering quadratic, so it goes last.
_DENSE_FROM, _DENSE_FACTOR = 16, 10


def minimum_degree(
    indptr: Array, indices: Array, most_flops: float = np.inf
) -> tuple[Array, float, float]:
    """Order a symmetric pattern that has no duplicates.

    Returns the order, and upper bounds on the sum of the factor's column lengths and on the sum
    of their squares. If one clique alone would exceed `most_flops`, it gives up: the bounds are
    then infinite, and the order is the given one.
    """
    return _minimum_degree(indptr, indices, float(most_flops))


@kernel
def _minimum_degree(indptr: Array, indices: Array, most_flops: float) -> tuple[Array, float, float]:
    n = len(indptr) - 1
    node = np.full((n, 10), -1, np.int64)
    clique = np.full((n, 6), -1, np.int64)
    adjacent = np.empty(len(indices), np.int32)
    pool = np.empty(2 * (len(indices) + n), np.int32)
    by_degree = np.full(n + 1, -1, np.int64)
    by_hash = np.full(n, -1, np.int64)
    pivots = np.empty(n, np.int64)
    order = np.empty(n, np.int64)

    remaining = n
    for v in range(n):
        node[v, _WEIGHT] = 1
        if indptr[v + 1] - indptr[v] > _DENSE_FROM + _DENSE_FACTOR * n**0.5:
            node[v, _WEIGHT] = 0
            remaining -= 1
            order[remaining] = v
    dense = n - remaining
    for v in range(n):
        end = np.int64(indptr[v])
        for k in range(indptr[v], indptr[v + 1]):
            if indices[k] != v and node[indices[k], _WEIGHT]:
                adjacent[end] = indices[k]
                end += 1
        node[v, _START], node[v, _CLIQUES], node[v, _LAST] = indptr[v], 0, v
        node[v, _LENGTH] = node[v, _DEGREE] = end - indptr[v]
        if node[v, _WEIGHT]:
            _push(node, by_degree, node[v, _DEGREE], v)

    fill, flops = dense * (dense + 1) / 2, dense * (dense + 1.0) * (2 * dense + 1) / 6
    count = top = lowest = 0
    while remaining:
        while by_degree[lowest] < 0:
            lowest += 1
        p = by_degree[lowest]
        if top + n > len(pool):
            top = _compact(clique, pool, pivots[:count])
        pivots[count] = p
        count += 1
        members = _form_clique(node, clique, adjacent, pool, by_degree, p, top)
        top += len(members)
        _update_lists(node, clique, adjacent, members, p)
        _merge_twins(node, adjacent, members, by_hash, p)
        size = 0
        for v in members:
            size += node[v, _WEIGHT]
        if float(size) ** 3 / 3 > most_flops:
            return np.arange(n), np.inf, np.inf
        clique[p, _SIZE] = size
        remaining -= node[p, _WEIGHT]
        for column in range(size + dense, size + dense + node[p, _WEIGHT]):
            fill += column + 1.0
            flops += (column + 1.0) ** 2
        node[p, _DEGREE], node[p, _WEIGHT] = node[p, _WEIGHT], 0  # now its count of columns
        for v in members:
            if node[v, _WEIGHT]:
                node[v, _DEGREE] = min(node[v, _DEGREE] + size, remaining) - node[v, _WEIGHT]
                lowest = min(lowest, node[v, _DEGREE])
                _push(node, by_degree, node[v, _DEGREE], v)
    _postorder(node, clique, pivots[:count], order)
    return order, fill, flops


@inlined
def _push(node: Array, heads: Array, key: int, v: int) -> None:
    node[v, _NEXT], node[v, _PREVIOUS] = heads[key], -1
    if heads[key] >= 0:
        node[heads[key], _PREVIOUS] = v
    heads[key] = v


@inlined
def _unlink(node: Array, by_degree: Array, v: _Index) -> None:
    before, after = node[v, _PREVIOUS], node[v, _NEXT]
    if after >= 0:
        node[after, _PREVIOUS] = before
    if before >= 0:
        node[before, _NEXT] = after
    else:
        by_degree[node[v, _DEGREE]] = after


@inlined
def _merge(node: Array, leader: int, v: _Index) -> None:
    node[leader, _WEIGHT] += node[v, _WEIGHT]
    node[v, _WEIGHT] = 0
    node[node[leader, _LAST], _FOLLOWER] = v
    node[leader, _LAST] = node[v, _LAST]


@inlined
def _compact(clique: Array, pool: Array, pivots: Array) -> int:
    top = 0
    for c in pivots:
        if clique[c, _PARENT] < 0:
            for k in range(clique[c, _MEMBERS]):
                pool[top + k] = pool[clique[c, _OFFSET] + k]
            clique[c, _OFFSET] = top
            top += clique[c, _MEMBERS]
    return top


@kernel
def _form_clique(
    node: Array, clique: Array, adjacent: Array, pool: Array, by_degree: Array, p: int, top: int
) -> Array:
    """Gather the pivot's neighbours at `pool[top:]`, and absorb the cliques that it was in."""
    _unlink(node, by_degree, p)
    node[p, _MARK] = p
    end = top
    for k in range(node[p, _LENGTH]):
        source, first, count = adjacent, node[p, _START] + k, 1
        if k < node[p, _CLIQUES]:
            c = adjacent[first]
            if clique[c, _PARENT] >= 0:
                continue
            source, first, count = pool, clique[c, _OFFSET], clique[c, _MEMBERS]
            clique[c, _PARENT] = p
        for at in range(first, first + count):
            v = np.int64(source[at])
            if node[v, _WEIGHT] and node[v, _MARK] != p:
                node[v, _MARK] = p
                _unlink(node, by_degree, v)
                pool[end] = v
                end += 1
    clique[p, _OFFSET], clique[p, _MEMBERS] = top, end - top
    return pool[top:end]


@inlined
def _update_lists(node: Array, clique: Array, adjacent: Array, members: Array, p: int) -> None:
    """Drop from each member's list what clique p covers, and bound its degree outside p."""
    for v in members:
        for k in range(node[v, _START], node[v, _START] + node[v, _CLIQUES]):
            c = adjacent[k]
            if clique[c, _SEEN] != p:
                clique[c, _SEEN], clique[c, _OUTSIDE] = p, clique[c, _SIZE]
            clique[c, _OUTSIDE] -= node[v, _WEIGHT]
    for v in members:
        start = end = node[v, _START]
        outside = 0
        for k in range(start, start + node[v, _CLIQUES]):
            c = adjacent[k]
            if clique[c, _PARENT] < 0 and clique[c, _OUTSIDE] == 0:
                clique[c, _PARENT] = p
            if clique[c, _PARENT] < 0:
                outside += clique[c, _OUTSIDE]
                adjacent[end] = c
                end += 1
        split = end
        for k in range(start + node[v, _CLIQUES], start + node[v, _LENGTH]):
            u = adjacent[k]
            if node[u, _WEIGHT] and node[u, _MARK] != p:
                outside += node[u, _WEIGHT]
                adjacent[end] = u
                end += 1
        # There is room for p, since v has just lost either the pivot or one of its cliques.
        adjacent[end] = adjacent[split]
        adjacent[split] = p
        node[v, _CLIQUES], node[v, _LENGTH] = split + 1 - start, end + 1 - start
        node[v, _DEGREE] = min(node[v, _DEGREE], outside)
        if outside == 0:
            _merge(node, p, np.int64(v))


@inlined
def _merge_twins(node: Array, adjacent: Array, members: Array, by_hash: Array, p: int) -> None:
    """Merge members with equal lists. They are off the degree lists, so their links are free."""
    for member in members:
        v = np.int64(member)
        if not node[v, _WEIGHT]:
            continue
        start, length = node[v, _START], node[v, _LENGTH]
        key = 0
        for k in range(start, start + length):
            key += adjacent[k]
        key %= len(by_hash)
        node[v, _PREVIOUS] = key
        u = by_hash[key]
        if u >= 0:
            stamp = -2 - (p * len(node) + v)  # unique, and no pivot's mark
            for k in range(start, start + length):
                node[adjacent[k], _MARK] = stamp
            while u >= 0:
                equal = node[u, _LENGTH] == length
                for k in range(node[u, _START], node[u, _START] + length * equal):
                    equal &= node[adjacent[k], _MARK] == stamp
                if equal:
                    _merge(node, u, v)
                    break
                u = node[u, _NEXT]
        if u < 0:
            node[v, _NEXT], by_hash[key] = by_hash[key], v
    for member in members:
        if node[member, _WEIGHT]:
            by_hash[node[member, _PREVIOUS]] = -1


@kernel
def _postorder(node: Array, clique: Array, pivots: Array, order: Array) -> None:
    """Number each subtree of cliques consecutively, which keeps the factorization in cache."""
    subtree = np.zeros(len(node), np.int64)
    for p in pivots:
        subtree[p] += node[p, _DEGREE]
        if clique[p, _PARENT] >= 0:
            subtree[clique[p, _PARENT]] += subtree[p]
    free_end = np.empty(len(node), np.int64)
    roots_end = 0
    for k in range(len(pivots) - 1, -1, -1):
        p = v = pivots[k]
        parent = clique[p, _PARENT]
        if parent < 0:
            roots_end += subtree[p]
            end = roots_end
        else:
            end = free_end[parent]
            free_end[parent] -= subtree[p]
        free_end[p] = end - node[p, _DEGREE]
        for place in range(free_end[p], end):
            order[place] = v
            v = node[v, _FOLLOWER]
