"""Greedy colourings of a graph, and the entries of a symmetric matrix from a product per colour.

A graph is held by rows, without its diagonal. A negative colour is none yet, and the vertices that
`order` leaves out keep it: they are as good as absent.
"""

import numpy as np

from .jit import Array, inlined, kernel


@inlined
def _root(parents: Array, edge: int) -> int:
    while parents[edge] != edge:
        parents[edge] = parents[parents[edge]]
        edge = parents[edge]
    return edge


@kernel
def colour_acyclic(
    starts: Array, neighbours: Array, edges: Array, order: Array, colours: Array, forest: Array
) -> None:
    """Colour so that any two colours span a forest. `edges` numbers each entry and its mirror.

    `forest` has a column for each edge: its own number, and twice -1.
    """
    parents, visitor, entrance = forest[0], forest[1], forest[2]
    by_colour = np.full((3, colours.size + 1), -1)
    barred_for, met_by, first_edge = by_colour[0], by_colour[1], by_colour[2]
    for v in order:
        for k in range(starts[v], starts[v + 1]):
            if colours[neighbours[k]] >= 0:
                barred_for[colours[neighbours[k]]] = v
        for k in range(starts[v], starts[v + 1]):
            w = neighbours[k]
            if colours[w] < 0:
                continue
            for m in range(starts[w], starts[w + 1]):
                colour = colours[neighbours[m]]
                if colour >= 0 and barred_for[colour] != v:
                    tree = _root(parents, edges[m])
                    if visitor[tree] != v:
                        visitor[tree], entrance[tree] = v, w
                    elif entrance[tree] != w:  # a second way into one tree closes a cycle
                        barred_for[colour] = v
        chosen = 0
        while barred_for[chosen] == v:
            chosen += 1
        for k in range(starts[v], starts[v + 1]):
            w = neighbours[k]
            colour = colours[w]
            if colour < 0:
                continue
            if met_by[colour] != v:
                met_by[colour], first_edge[colour] = v, edges[k]
            parents[_root(parents, edges[k])] = _root(parents, first_edge[colour])
            for m in range(starts[w], starts[w + 1]):
                if colours[neighbours[m]] == chosen:
                    parents[_root(parents, edges[k])] = _root(parents, edges[m])
                    break
        colours[v] = chosen


@kernel
def colour_stars(
    starts: Array, neighbours: Array, order: Array, colours: Array, around: Array
) -> bool:
    """Colour so that any two colours span stars. Returns whether `around` had columns enough.

    It starts as zeros, and counts up to 2 the neighbours of each vertex that have each colour.
    """
    barred_for = np.full(around.shape[1] + 1, -1)
    for v in order:
        for k in range(starts[v], starts[v + 1]):
            w = neighbours[k]
            colour = colours[w]
            if colour < 0:
                continue
            barred_for[colour] = v
            for m in range(starts[w], starts[w + 1]):
                x = neighbours[m]
                # Either v or x would carry the path v, w, x on to a fourth vertex.
                if colours[x] >= 0 and (around[v, colour] > 1 or around[x, colour] > 1):
                    barred_for[colours[x]] = v
        chosen = 0
        while barred_for[chosen] == v:
            chosen += 1
        if chosen == around.shape[1]:
            return False
        colours[v] = chosen
        for k in range(starts[v], starts[v + 1]):
            if around[neighbours[k], chosen] < 2:
                around[neighbours[k], chosen] += 1
    return True


@kernel
def substitute(
    lows: Array,
    highs: Array,
    colours: Array,
    sums: Array,
    variances: Array,
    tallies: Array,
    queue: Array,
    found: Array,
) -> None:
    """Solve for each edge's value and variance, the two rows of `found`, from the leaves inwards.

    `sums[c * n + i]` adds up the entries of row i in the columns of colour c, and is used up.
    `tallies` starts as zeros, and holds for each sum how many edges are left and their XOR.
    """
    n = colours.size
    for edge in range(lows.size):
        i, j = lows[edge], highs[edge]
        for place in (colours[j] * n + i, colours[i] * n + j):
            tallies[place, 0] += 1
            tallies[place, 1] ^= edge
    head = tail = 0
    for place in range(sums.size):
        if tallies[place, 0] == 1:
            queue[tail] = place
            tail += 1
    while head < tail:
        leaf = queue[head]
        head += 1
        if tallies[leaf, 0] != 1:
            continue
        edge, value, variance = tallies[leaf, 1], sums[leaf], variances[leaf]
        found[0, edge], found[1, edge] = value, variance
        i, j = lows[edge], highs[edge]
        for place in (colours[j] * n + i, colours[i] * n + j):
            sums[place] -= value
            variances[place] += variance
            tallies[place, 0] -= 1
            tallies[place, 1] ^= edge
            if tallies[place, 0] == 1:
                queue[tail] = place
                tail += 1
