"""An array as a graph of its distinct parts, so that each is solved once.

A *node* is a cell state, a branch (cells in series), a substring (one branch, or two in parallel,
under a bypass diode), a string, or the array. Cell states come first. Every other node lists the
distinct nodes that it is made of, and how many of each.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64, uint64

from pvfast.simd.blocks import BLOCK, STAGE_ROW, stage
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.lanes import LANES
from pvfast.simd.memory import address_of, pointer, scratch

CELL_FIELDS = 8  # A `Diode`, and the recombination term and built-in voltage of its `Extras`.
EVEN_KNOTS = 16
SERIES_TERMS = 32

_STAGE_SPACE = 2 * STAGE_ROW
_STATE, _BRANCH, _SUBSTRING, _STRING, _ARRAY = range(5)


class Layout(NamedTuple):
    """The counts that wire an array."""

    strings: int
    modules: int  # in a string
    substrings: int  # in a module
    halves: int  # branches in a substring
    cells: int  # in a branch


class Graph(NamedTuple):
    """Working memory: arrays in Python, and pointers inside a kernel."""

    counters: Any  # Nodes, members, and the size of the hash table.
    slots: Any  # The hash table: a node's number plus one.
    identity: Any  # Four for each node: its kind, two keys, and its slot.
    first: Any  # Where each node's members start; they end where the next node's do.
    members: Any
    tally: Any  # By node. Zero between uses.
    parts: Any  # The node of each cell, then of each branch, substring and string, in wiring order.
    weights: Any  # By member; floats from here on.
    irradiance: Any  # By state.
    temperature: Any
    population: Any


class Solver(NamedTuple):
    """What solving a `Graph` keeps, in the same way."""

    clock: Any  # Ticks whenever the currents change.
    stamps: Any  # By state: when its voltages were cached.
    knot_span: Any  # Two for each node; used for strings.
    first_strong: Any  # By node, for branches: the first member that its series stands for.
    series_number: Any
    cells: Any  # ``CELL_FIELDS`` for each state; floats from here on.
    cache: Any  # Two vectors for each state: voltage and resistance.
    weakest: Any  # By node: the least and the greatest photocurrent along it.
    strongest: Any
    bypass_current: Any  # By node, for branches and substrings.
    series: Any  # For each branch, Chebyshev terms of voltage and of resistance in turn.
    knot_current: Any
    knot_voltage: Any
    knot_resistance: Any


def allocate(layout: Layout) -> tuple[Graph, Solver]:
    """Return the working memory for one thread, which serves any number of cases."""
    substrings = layout.strings * layout.modules * layout.substrings
    branches = substrings * layout.halves
    cells = branches * layout.cells + LANES
    nodes = cells + branches + substrings + layout.strings + 2
    slots = 1 << (2 * nodes).bit_length()
    knots = 2 * substrings + (EVEN_KNOTS + 2 * LANES) * layout.strings

    def zeros(integers: tuple[int, ...], floats: tuple[int, ...]) -> list[Any]:
        return [np.zeros(size, np.int64) for size in integers] + [np.zeros(size) for size in floats]

    graph = Graph(*zeros((3, slots, 4 * nodes, nodes, nodes, nodes, nodes), (nodes, cells, cells, cells)))
    graph.counters[2] = slots
    sizes = (
        CELL_FIELDS * cells,
        2 * LANES * cells,
        nodes,
        nodes,
        nodes,
        2 * SERIES_TERMS * branches,
        knots,
        knots,
        knots,
    )
    return graph, Solver(*zeros((1, cells, 2 * nodes, nodes, nodes), sizes))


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
def _combine(graph: Graph, kind: int, start: int, count: int) -> int:
    """Return the node made of `count` parts. A 128-bit sum that ignores order is its identity."""
    begin = end = graph.counters[1]
    k = 0
    while k < count:
        part, run = graph.parts[start + k], 1
        while k + run < count and graph.parts[start + k + run] == part:
            run += 1
        if not graph.tally[part]:
            graph.members[end] = part
            end += 1
        graph.tally[part] += run
        k += run
    key = other_key = uint64(0)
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
def _find_states(graph: Graph, constants: Any, description: Any, start: int, cells: int) -> int:
    sources, space = scratch(2, int64), address_of(scratch(_STAGE_SPACE, float64))
    for at in range(0, cells, BLOCK):
        count = min(BLOCK, cells - at)
        stage(constants, description, start + at, count, at == 0, space, sources)
        light, heat = pointer(sources[0], int64), pointer(sources[1], int64)
        k = 0
        while k < count:
            state, new = _intern(graph, _STATE, light[k], heat[k])
            if new:
                graph.irradiance[state] = pointer(sources[0], float64)[k]
                graph.temperature[state] = pointer(sources[1], float64)[k]
                graph.population[state] = 0.0
            head = k
            while k < count and light[k] == light[head] and heat[k] == heat[head]:
                graph.parts[at + k] = state
                k += 1
            graph.population[state] += k - head
    return graph.counters[0]


@inlined
def first_cell(layout: Layout, branch: int) -> int:
    """Return a branch's first cell. A half-cut module lists its whole upper half first."""
    module, within = divmod(branch, layout.substrings * layout.halves)
    substring, half = divmod(within, layout.halves)
    return ((module * layout.halves + half) * layout.substrings + substring) * layout.cells


@inlined
def offsets(layout: Layout) -> tuple[int, int, int]:
    """Return where the branches, the substrings and the strings start in ``parts``."""
    substrings = layout.strings * layout.modules * layout.substrings
    cells = substrings * layout.halves * layout.cells
    return cells, cells + substrings * layout.halves, cells + substrings * (layout.halves + 1)


@outlined
def wire(
    graph: Graph, layout: Layout, constants: Any, description: Any, case: int
) -> tuple[int, int, int, int]:
    """Build one case's graph. Return the first branch, substring and string, and the array's node."""
    for node in range(graph.counters[0]):
        graph.slots[graph.identity[4 * node + 3]] = 0
    graph.counters[0] = graph.counters[1] = 0
    branches, substrings, strings = offsets(layout)
    first_branch = _find_states(graph, constants, description, case * branches, branches)
    for k in range(substrings - branches):
        graph.parts[branches + k] = _combine(graph, _BRANCH, first_cell(layout, k), layout.cells)
    first_substring = graph.counters[0]
    for k in range(strings - substrings):
        graph.parts[substrings + k] = _combine(graph, _SUBSTRING, branches + k * layout.halves, layout.halves)
    first_string, length = graph.counters[0], layout.modules * layout.substrings
    for k in range(layout.strings):
        graph.parts[strings + k] = _combine(graph, _STRING, substrings + k * length, length)
    return (first_branch, first_substring, first_string, _combine(graph, _ARRAY, strings, layout.strings))
