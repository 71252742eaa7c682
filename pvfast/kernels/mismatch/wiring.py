"""An array as a graph of its distinct parts, so that each is solved once.

A *node* is a cell state (a kind of module at a condition), a branch (cells in series), a substring (branches
in parallel, under a bypass diode), a string, or the array. Cell states come first. Every other node lists
the distinct nodes that it is made of, and how many of each.
"""

from numba import float64, int64, uint64

from pvfast.kernels.mismatch.records import (
    BRANCHES,
    DIODES,
    IN_SERIES,
    Graph,
    Layout,
    Levels,
    PartCounts,
    first_string_part,
)
from pvfast.simd.aliases import Memory
from pvfast.simd.blocks import BLOCK, STAGE_ROW, Operands, stage
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.memory import address_of, pointer, pointers_to, scratch

_STAGE_SPACE = 2 * STAGE_ROW
_BRANCH, _SUBSTRING, _STRING, _ARRAY = range(4)  # Kinds of node. A cell state's is ~(its kind of module).
_KIND, _KEY, _OTHER_KEY, _SLOT, _IDENTITY_SIZE = range(5)  # A node's entries in `Graph.identity`.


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
    identity, mask = graph.identity, graph.slot_count[0] - 1
    slot = _mix(key ^ _mix(other_key ^ kind)) & mask
    while graph.slots[slot]:
        node = graph.slots[slot] - 1
        if (
            identity[_IDENTITY_SIZE * node + _KIND] == kind
            and identity[_IDENTITY_SIZE * node + _KEY] == key
            and identity[_IDENTITY_SIZE * node + _OTHER_KEY] == other_key
        ):
            return node, False
        slot = (slot + 1) & mask
    node = graph.node_count[0]
    graph.node_count[0] = graph.slots[slot] = node + 1
    (
        identity[_IDENTITY_SIZE * node + _KIND],
        identity[_IDENTITY_SIZE * node + _KEY],
        identity[_IDENTITY_SIZE * node + _OTHER_KEY],
        identity[_IDENTITY_SIZE * node + _SLOT],
    ) = (kind, key, other_key, slot)
    graph.first[node] = graph.first[node + 1] = graph.member_count[0]
    return node, True


@outlined
def _combine(graph: Graph, kind: int, start: int, count: int, times: int, salt: int) -> int:
    """Return the node made of `count` parts, each repeated `times`. Their order does not matter."""
    begin = end = graph.member_count[0]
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
        graph.first[node + 1] = graph.member_count[0] = end
    return node


@inlined
def size_of(kind: Memory, substring: int) -> int:
    """Return the cells in each branch of a substring. If they divide unevenly, the first have one more."""
    least, left = divmod(kind[IN_SERIES], max(kind[DIODES], 1))
    return least + (substring < left)


@inlined
def first_cell(kind: Memory, substring: int, branch: int) -> int:
    """Return the index of a branch's first cell. A half-cut module lists all of its upper half first."""
    least, left = divmod(kind[IN_SERIES], max(kind[DIODES], 1))
    return branch * kind[IN_SERIES] + substring * least + min(substring, left)


@outlined
def find_states(graph: Graph, layout: Layout, conditions: Operands, case: int) -> int:
    """Start one case's graph, and return its number of states."""
    for node in range(graph.node_count[0]):
        graph.slots[graph.identity[_IDENTITY_SIZE * node + _SLOT]] = 0
    graph.node_count[0] = graph.member_count[0] = 0
    sources, space = scratch(2, int64), address_of(scratch(_STAGE_SPACE, float64))
    kinds, width = pointers_to((layout.placement,))[0], layout.conditions
    size, position = layout.placement.size * width, 0
    for at in range(0, size, BLOCK):
        count = min(BLOCK, size - at)
        stage(conditions.constants, conditions.layout, case * size + at, count, at == 0, space, sources)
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
    return graph.node_count[0]


@inlined
def _connect_branches(graph: Graph, layout: Layout, counts: PartCounts) -> None:
    (strings, length), branch = layout.placement.shape, counts.conditions
    for position in range(strings * length):
        if layout.placement[position // length, position % length] < 0:
            continue
        kind = layout.kinds[layout.placement[position // length, position % length]]
        at, previous_size = position * layout.conditions, 0
        for k in range(max(kind[DIODES], 1)):
            size = size_of(kind, k)
            for other in range(kind[BRANCHES]):
                if layout.conditions > 1:
                    graph.parts[branch] = _combine(
                        graph, _BRANCH, at + first_cell(kind, k, other), size, 1, 0
                    )
                elif size == previous_size:
                    graph.parts[branch] = graph.parts[branch - 1]
                else:
                    graph.parts[branch] = _combine(graph, _BRANCH, at, 1, size, 0)
                branch, previous_size = branch + 1, size


@inlined
def _connect_substrings(graph: Graph, layout: Layout, counts: PartCounts) -> None:
    (strings, length), uniform = layout.placement.shape, layout.conditions == 1
    branch, substring = counts.conditions, counts.conditions + counts.branches
    for position in range(strings * length):
        if layout.placement[position // length, position % length] < 0:
            continue
        kind = layout.kinds[layout.placement[position // length, position % length]]
        for k in range(max(kind[DIODES], 1)):
            if uniform and k > 0 and graph.parts[branch] == graph.parts[branch - 1]:
                graph.parts[substring] = graph.parts[substring - 1]
            else:
                graph.parts[substring] = _combine(graph, _SUBSTRING, branch, kind[BRANCHES], 1, 0)
            branch, substring = branch + kind[BRANCHES], substring + 1


@inlined
def _connect_strings(graph: Graph, layout: Layout, counts: PartCounts) -> None:
    (strings, length), substring = layout.placement.shape, counts.conditions + counts.branches
    cable_bits = pointer(int64(layout.cables.ctypes.data), int64)  # Part of a string's identity.
    for string in range(strings):
        count = 0
        for position in range(length):
            if layout.placement[string, position] >= 0:
                count += max(layout.kinds[layout.placement[string, position], DIODES], 1)
        node = _combine(graph, _STRING, substring, count, 1, cable_bits[string])
        graph.parts[first_string_part(counts) + string], graph.cable[node] = node, layout.cables[string]
        substring += count


@outlined
def connect(graph: Graph, layout: Layout, counts: PartCounts) -> Levels:
    """Add the branches, substrings, strings and the array to a graph that has its cell states."""
    first_branch = graph.node_count[0]
    _connect_branches(graph, layout, counts)
    first_substring = graph.node_count[0]
    _connect_substrings(graph, layout, counts)
    first_string = graph.node_count[0]
    _connect_strings(graph, layout, counts)
    array = _combine(graph, _ARRAY, first_string_part(counts), len(layout.placement), 1, 0)
    return Levels(first_branch, first_substring, first_string, array)
