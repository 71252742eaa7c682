"""An array as a graph of its distinct parts, so that each is solved once.

A *node* is a cell state (a kind of module at a condition), a branch (cells in series), a substring (branches
in parallel, under a bypass diode), a string, or the array. Cell states come first. Every other node lists
the distinct nodes that it is made of, and how many of each.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64, uint64

from pvfast.simd.blocks import BLOCK, STAGE_ROW, stage
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.lanes import LANES
from pvfast.simd.memory import address_of, pointer, pointers_to, scratch

CELL_FIELDS = 8  # A `Diode`, and the recombination term and built-in voltage of its `Extras`.
MOST_KNOTS = 6 * LANES
NESTED = 5  # Solutions that a string keeps, a vector each.
SERIES_TERMS = 32

_STAGE_SPACE = 2 * STAGE_ROW
_BRANCH, _SUBSTRING, _STRING, _ARRAY = range(4)  # A state is known by the complement of its kind.


class Layout(NamedTuple):
    """How an array is wired. It is the same for every case."""

    placement: Any  # By string and position: the kind of module, or -1.
    kinds: Any  # By kind: ``IN_SERIES``, ``DIODES`` and ``BRANCHES``.
    cables: Any  # By string, in Ω.
    conditions: int  # For each position: 1 for even light, or else the most cells that a module has.


IN_SERIES, DIODES, BRANCHES = range(3)


class Graph(NamedTuple):
    """Working memory: arrays in Python, and pointers inside a kernel."""

    counters: Any  # Nodes, members, and the size of the hash table.
    slots: Any  # The hash table: a node's number plus one.
    identity: Any  # Four for each node: its kind, two keys, and its slot.
    first: Any  # Where each node's members start; they end where the next node's do.
    members: Any
    tally: Any  # By node. Zero between uses.
    parts: Any  # The node of each condition, then of each branch, substring and string, in wiring order.
    kind: Any  # By state.
    weights: Any  # By member; floats from here on.
    irradiance: Any  # By state.
    temperature: Any
    population: Any  # Its cells.
    cable: Any  # By node, for strings.


class Solver(NamedTuple):
    """What solving a `Graph` keeps, in the same way."""

    clock: Any  # Ticks whenever the currents change.
    stop: Any  # Set from outside, to have everything come out as NaN at once.
    stamps: Any  # By state: when its voltages were cached.
    knot_span: Any  # Two for each node; used for strings.
    first_strong: Any  # By node, for branches: the first member that its series stands for.
    series_number: Any
    cells: Any  # ``CELL_FIELDS`` for each state; floats from here on.
    cache: Any  # Two vectors for each state: voltage and resistance.
    shares: Any  # A vector for each branch: its current among several in parallel.
    weakest: Any  # By node: the least and the greatest photocurrent along it.
    strongest: Any
    bypass_current: Any  # By node; for a state, as if all its branch were alike.
    coefficients: Any  # For each branch, Chebyshev terms of voltage and then of resistance.
    knot_current: Any
    knot_voltage: Any
    knot_resistance: Any
    prepared: Any  # The case that all this is for, and what was found of it, for its further parts.


def count_parts(layout: Layout) -> tuple[int, int, int]:
    """Return the number of conditions, branches and substrings in one case."""
    _, diodes, branches = layout.kinds[layout.placement[layout.placement >= 0]].T
    substrings = np.maximum(diodes, 1)
    return (
        layout.placement.size * layout.conditions,
        int((substrings * branches).sum()),
        int(substrings.sum()),
    )


def allocate(counts: tuple[int, int, int], strings: int) -> tuple[Graph, Solver]:
    """Return the working memory for one thread, which serves any number of cases."""
    states, branches, substrings = counts
    states, nodes = states + LANES, states + LANES + branches + substrings + strings + 2
    slots, knots = 1 << (2 * nodes).bit_length(), (MOST_KNOTS + NESTED * LANES) * strings

    def zeros(integers: tuple[int, ...], floats: tuple[int, ...]) -> list[Any]:
        return [np.zeros(size, np.int64) for size in integers] + [np.zeros(size) for size in floats]

    graph = Graph(*zeros((3, slots, 4 * nodes, *[nodes] * 4, states), (nodes, *[states] * 3, nodes)))
    graph.counters[2] = slots
    floats = (
        CELL_FIELDS * states,
        2 * LANES * states,
        LANES * branches,
        *[nodes] * 3,
        2 * SERIES_TERMS * branches,
        *[knots] * 3,
        7,
    )
    return graph, Solver(*zeros((1, 1, states, 2 * nodes, nodes, nodes), floats))


@inlined
def _mix(key: int) -> int:
    """Scramble 64 bits (the finaliser of SplitMix64)."""
    bits = uint64(key) + uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return int64(bits ^ (bits >> uint64(31)))


@inlined
def _intern(graph: Graph, kind: int, key: int, other_key: int) -> tuple[int, bool]:
    """Return the node with this identity, and whether it is new."""
    identity, mask = graph.identity, graph.counters[2] - 1
    slot = _mix(key ^ _mix(other_key ^ kind)) & mask
    while graph.slots[slot]:
        node = graph.slots[slot] - 1
        if (
            identity[4 * node] == kind
            and identity[4 * node + 1] == key
            and identity[4 * node + 2] == other_key
        ):
            return node, False
        slot = (slot + 1) & mask
    node = graph.counters[0]
    graph.counters[0] = graph.slots[slot] = node + 1
    identity[4 * node], identity[4 * node + 1], identity[4 * node + 2], identity[4 * node + 3] = (
        kind,
        key,
        other_key,
        slot,
    )
    graph.first[node] = graph.first[node + 1] = graph.counters[1]
    return node, True


@outlined
def _combine(graph: Graph, kind: int, start: int, count: int, times: int, salt: int) -> int:
    """Return the node made of `count` parts, each so many `times`. Its identity ignores their order."""
    begin = end = graph.counters[1]
    k = 0
    while k < count:
        part, run = graph.parts[start + k], 1
        while k + run < count and graph.parts[start + k + run] == part:
            run += 1
        if not graph.tally[part]:
            graph.members[end] = part
            end += 1
        graph.tally[part] += run * times
        k += run
    key, other_key = uint64(salt), uint64(0)
    for member in range(begin, end):
        part = graph.members[member]
        key += uint64(_mix(part)) * uint64(graph.tally[part])
        other_key += uint64(_mix(~part)) * uint64(graph.tally[part])
        graph.weights[member], graph.tally[part] = graph.tally[part], 0
    node, new = _intern(graph, kind, int64(key), int64(other_key))
    if new:
        graph.first[node + 1] = graph.counters[1] = end
    return node


@inlined
def size_of(kind: Any, substring: int) -> int:
    """Return the cells in each branch of a substring. If they divide unevenly, the first have one more."""
    least, left = divmod(kind[IN_SERIES], max(kind[DIODES], 1))
    return least + (substring < left)


@inlined
def first_cell(kind: Any, substring: int, branch: int) -> int:
    """Return a branch's first cell. A module lists its first branches first: a half-cut one's upper half."""
    least, left = divmod(kind[IN_SERIES], max(kind[DIODES], 1))
    return branch * kind[IN_SERIES] + substring * least + min(substring, left)


@outlined
def find_states(graph: Graph, layout: Layout, constants: Any, description: Any, case: int) -> int:
    """Start one case's graph, and return its number of states."""
    for node in range(graph.counters[0]):
        graph.slots[graph.identity[4 * node + 3]] = 0
    graph.counters[0] = graph.counters[1] = 0
    sources, space = scratch(2, int64), address_of(scratch(_STAGE_SPACE, float64))
    kinds, width = pointers_to((layout.placement,))[0], layout.conditions
    size, position = layout.placement.size * width, 0
    for at in range(0, size, BLOCK):
        count = min(BLOCK, size - at)
        stage(constants, description, case * size + at, count, at == 0, space, sources)
        irradiance, temperature = pointer(sources[0], int64), pointer(sources[1], int64)
        k = 0
        while k < count:
            position += at + k == (position + 1) * width
            kind, head = kinds[position], k
            cells = layout.kinds[kind, IN_SERIES] * layout.kinds[kind, BRANCHES] if kind >= 0 else 0
            end = min(position * width + min(cells, width) - at, count)
            if k >= end:  # No such module, or no such cell.
                k = min((position + 1) * width - at, count)
                continue
            state, new = _intern(graph, ~kind, irradiance[k], temperature[k])
            if new:
                graph.irradiance[state] = pointer(sources[0], float64)[k]
                graph.temperature[state] = pointer(sources[1], float64)[k]
                graph.population[state], graph.kind[state] = 0.0, kind
            while k < end and irradiance[k] == irradiance[head] and temperature[k] == temperature[head]:
                graph.parts[at + k] = state
                k += 1
            graph.population[state] += k - head if width > 1 else cells
    return graph.counters[0]


@outlined
def connect(graph: Graph, layout: Layout, counts: Any) -> tuple[int, int, int]:
    """Finish the graph. Return the first substring and string, and the array's node."""
    (strings, length), even = layout.placement.shape, layout.conditions == 1
    branch, substring = counts[0], counts[0] + counts[1]
    for string in range(strings):
        for position in range(length):
            if layout.placement[string, position] >= 0:
                kind, at = (
                    layout.kinds[layout.placement[string, position]],
                    (string * length + position) * layout.conditions,
                )
                before = 0
                for k in range(max(kind[DIODES], 1)):
                    size = size_of(kind, k)
                    for other in range(kind[BRANCHES]):
                        if not even:
                            graph.parts[branch] = _combine(
                                graph, _BRANCH, at + first_cell(kind, k, other), size, 1, 0
                            )
                        else:
                            graph.parts[branch] = (
                                graph.parts[branch - 1]
                                if size == before
                                else _combine(graph, _BRANCH, at, 1, size, 0)
                            )
                        branch, before = branch + 1, size
    first_substring, branch = graph.counters[0], counts[0]
    for string in range(strings):
        for position in range(length):
            if layout.placement[string, position] >= 0:
                kind = layout.kinds[layout.placement[string, position]]
                for k in range(max(kind[DIODES], 1)):
                    same = even and k > 0 and graph.parts[branch] == graph.parts[branch - 1]
                    graph.parts[substring] = (
                        graph.parts[substring - 1]
                        if same
                        else _combine(graph, _SUBSTRING, branch, kind[BRANCHES], 1, 0)
                    )
                    branch, substring = branch + kind[BRANCHES], substring + 1
    first_string, first, ohms = (
        graph.counters[0],
        counts[0] + counts[1],
        pointer(int64(layout.cables.ctypes.data), int64),
    )
    for string in range(strings):
        count = 0
        for position in range(length):
            if layout.placement[string, position] >= 0:
                count += max(layout.kinds[layout.placement[string, position], DIODES], 1)
        node = graph.parts[substring + string] = _combine(graph, _STRING, first, count, 1, ohms[string])
        graph.cable[node], first = layout.cables[string], first + count
    return first_substring, first_string, _combine(graph, _ARRAY, substring, strings, 1, 0)
