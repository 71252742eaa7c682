"""The records that the array kernels take, and the working memory that they use."""

from typing import Any, NamedTuple

import numpy as np

from pvfast.kernels.solvers.avalanche import RECORD_SIZE, Breakdown
from pvfast.simd.aliases import Floats, Integers, Memory
from pvfast.simd.blocks import Operands
from pvfast.simd.compiler import inlined
from pvfast.simd.lanes import LANES, Real

IN_SERIES, DIODES, BRANCHES = range(3)  # The columns of `Layout.kinds`.
MOST_KNOTS = 6 * LANES  # Points of a string's curve that are tabulated as starting values.
NESTED = 5  # Vectors of recent solutions that each string keeps, as closer starting values.
SERIES_TERMS = 32
MOST_RECORDS = 1024  # Cells with breakdown whose last evaluation is kept while a string is solved.


class Layout(NamedTuple):
    """How an array is wired. It is the same for every case."""

    placement: Integers  # By string and position: the kind of module, or -1 for none.
    kinds: Integers  # By kind of module: its cells in series, bypass diodes and parallel branches.
    cables: Floats  # The resistance of each string's cable, in Ω.
    conditions: int  # For each position: 1 if modules are uniformly lit, else the largest cell count.


class PartCounts(NamedTuple):
    """The size of one case, before identical parts are merged."""

    conditions: int
    branches: int
    substrings: int


class Levels(NamedTuple):
    """Where each kind of node starts in a `Graph`."""

    first_branch: int
    first_substring: int
    first_string: int
    array: int


class DiodeDrops(NamedTuple):
    """Forward voltages, in V."""

    bypass: float
    blocking: float  # NaN if there are no blocking diodes.


class Cases(NamedTuple):
    """An array, and the conditions of all the cases to be solved."""

    layout: Layout
    counts: PartCounts
    table: Floats  # A row of `module_rows` for each kind of module.
    conditions: Operands  # Irradiance and cell temperature.
    drops: DiodeDrops
    breakdown: Breakdown | None  # None if the cells are plain single diodes.
    limits: Floats  # The inverter's: one row, or one for each case.


class Result(NamedTuple):
    """The scalar results of one case."""

    i_sc: Real
    v_oc: Real
    i_mp: Real
    v_mp: Real
    p_mp: Real
    free_power: Real  # The maximum without the inverter's limits.
    ideal_power: Real  # With every cell at its own maximum power point.
    incident_power: Real


class Outputs(NamedTuple):
    """Where the kernels write."""

    results: Floats  # A row for each field of `Result`, and a column for each case.
    voltages: Floats  # These three have a row for each case, which is empty if it is not wanted.
    currents: Floats
    cell_voltages: Floats


class Cell(NamedTuple):
    """The fields of a `Diode`, then the recombination term of its `Extras`."""

    photocurrent: Real
    I_o: Real
    R_s: Real
    shunt_conductance: Real
    nNsVth: Real
    inverse_nNsVth: Real
    recombination: Real
    built_in: Real


CELL_FIELDS = len(Cell._fields)


class Prepared(NamedTuple):
    """What is known of a case once its graph is built. A thread keeps this for the case's further tasks."""

    states: float  # The number of distinct cell states.
    ideal_power: float
    incident_power: float
    min_nNsVth: float  # Of any cell.
    first_branch: float  # These are the `Levels`, which are all 0 if there is no power.
    first_substring: float
    first_string: float
    array: float
    v_oc: float  # ``UNKNOWN`` until this thread has tabulated the strings.


UNKNOWN = -1.0


class Graph(NamedTuple):
    """The distinct parts of one case. The fields are arrays in Python, and pointers inside a kernel."""

    node_count: Memory  # Each of these three holds one integer.
    member_count: Memory
    slot_count: Memory
    slots: Memory  # A hash table of nodes: each one's number plus one.
    identity: Memory  # For each node: its kind, two hash keys, and its slot.
    first: Memory  # Where each node's members start. They end where the next node's start.
    members: Memory
    tally: Memory  # By node: a counter that is zero between uses.
    parts: Memory  # The node of each condition, then of each branch, substring and string, in wiring order.
    kind: Memory  # By state: the kind of module.
    weights: Memory  # By member: how many times it occurs.
    irradiance: Memory  # By state.
    temperature: Memory  # By state.
    population: Memory  # By state: the number of cells in it.
    cable: Memory  # By node: a string's cable resistance.


class Solver(NamedTuple):
    """Intermediate results for a `Graph`, held in the same way."""

    clock: Memory  # Incremented whenever the currents change, which invalidates `cache`.
    stop: Memory  # Set by another thread on Ctrl-C. Every result is then NaN.
    stamps: Memory  # By state: the clock at which its voltages were cached.
    knot_span: Memory  # By node: where a string's knots start and end.
    first_strong: Memory  # By node: the first member of a branch that its Chebyshev series replaces.
    series_number: Memory  # By node: a branch's place in `coefficients` and `shares`.
    recorded: Memory  # The number of `records` in use, and then the state of each.
    record_place: Memory  # By state: its place in `recorded`, if that has the state there.
    records: Memory  # As `avalanche` keeps them.
    cells: Memory  # A `Cell` for each state.
    cache: Memory  # By state: a vector of voltages and one of resistances.
    shares: Memory  # By branch: a vector of its currents, where it is in parallel with unlike ones.
    weakest: Memory  # By node: the lowest photocurrent in it.
    strongest: Memory  # By node: the highest.
    bypass_current: Memory  # By node: where its diode starts to conduct. For a state, in a uniform branch.
    coefficients: Memory  # By branch: the Chebyshev series of its voltage, then of its resistance.
    knot_current: Memory
    knot_voltage: Memory
    knot_resistance: Memory
    prepared: Any  # One row, a `Prepared`.


# What the threads that work on one case have in common, besides its graph.
SHARED = ("first_strong", "series_number", "cells", "weakest", "strongest", "bypass_current", "coefficients")


@inlined
def first_string_part(counts: PartCounts) -> int:
    """Return where the strings start in `Graph.parts`."""
    return counts.conditions + counts.branches + counts.substrings


@inlined
def cell_of(cells: Memory, state: int) -> Cell:
    """Read one state's cell from `Solver.cells`."""
    at = CELL_FIELDS * state
    return Cell(
        cells[at], cells[at + 1], cells[at + 2], cells[at + 3],
        cells[at + 4], cells[at + 5], cells[at + 6], cells[at + 7],
    )  # fmt: skip


@inlined
def write_result(results: Floats, case: int, result: Result) -> None:
    """Fill one case's column of `Outputs.results`."""
    for k in range(len(result)):
        results[k, case] = result[k]


def count_parts(layout: Layout) -> PartCounts:
    """Return the size of one case."""
    kinds = layout.kinds[layout.placement[layout.placement >= 0]]
    substrings = np.maximum(kinds[:, DIODES], 1)
    return PartCounts(
        conditions=layout.placement.size * layout.conditions,
        branches=int((substrings * kinds[:, BRANCHES]).sum()),
        substrings=int(substrings.sum()),
    )


def _aligned(size: int) -> Floats:
    """Return zeros that start at a cache line, where vectors are quickest to store and load."""
    room = np.zeros(size + 8)
    return room[-room.ctypes.data // 8 % 8 :]


def allocate(counts: PartCounts, strings: int) -> tuple[Graph, Solver]:
    """Return the working memory for one thread, which serves any number of cases."""
    states = counts.conditions + LANES
    nodes = states + counts.branches + counts.substrings + strings + 2
    slots, knots = 1 << (2 * nodes).bit_length(), (MOST_KNOTS + NESTED * LANES) * strings

    def integers(size: int) -> Integers:
        return np.zeros(size, np.int64)

    graph = Graph(
        node_count=integers(1),
        member_count=integers(1),
        slot_count=integers(1) + slots,
        slots=integers(slots),
        identity=integers(4 * nodes),
        first=integers(nodes),
        members=integers(nodes),
        tally=integers(nodes),
        parts=integers(nodes),
        kind=integers(states),
        weights=np.zeros(nodes),
        irradiance=np.zeros(states),
        temperature=np.zeros(states),
        population=np.zeros(states),
        cable=np.zeros(nodes),
    )
    solver = Solver(
        clock=integers(1),
        stop=integers(1),
        stamps=integers(states),
        knot_span=integers(2 * nodes),
        first_strong=integers(nodes),
        series_number=integers(nodes),
        recorded=integers(1 + min(states, MOST_RECORDS)),
        record_place=integers(states),
        records=_aligned(RECORD_SIZE * min(states, MOST_RECORDS)),
        cells=np.zeros(CELL_FIELDS * states),
        cache=np.zeros(2 * LANES * states),
        shares=np.zeros(LANES * counts.branches),
        weakest=np.zeros(nodes),
        strongest=np.zeros(nodes),
        bypass_current=np.zeros(nodes),
        coefficients=np.zeros(2 * SERIES_TERMS * counts.branches),
        knot_current=np.zeros(knots),
        knot_voltage=np.zeros(knots),
        knot_resistance=np.zeros(knots),
        prepared=np.zeros((1, len(Prepared._fields))),
    )
    return graph, solver
