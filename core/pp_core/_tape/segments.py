"""What a surrogate keeps of one block's tape: the edges that reach the state, as a *segment*.

Terms that pass from one block to another have *names*. A segment reads consecutive names into
its nodes from 1 on, computes its other nodes in order, and writes some of them to other names.
It is stored as 32-bit words: the five numbers below, the names and then the nodes of its outputs,
and two words for each edge. The first is twice its source, plus 1 if it starts a new node, and
the second is its code. A *piece* is a row of segments.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pp_core._intrinsics import fetch_add
from pp_core._jit import inlined, kernel, subkernel
from pp_core._operators.keys import ONE, Floats, Ints
from pp_core._tape.tape import EDGES, INPUTS, NODES, Indices, Tape

FIRST_NAME, NUM_INPUTS, NUM_NODES, NUM_OUTPUTS, NUM_EDGES, HEADER_WORDS = range(6)
_NEEDED = -1.0  # The mark of a node that reaches the state, but has no name.


class Graph(NamedTuple):
    """All of a surrogate's arithmetic. No piece needs another of its own wave."""

    waves: list[list[Indices]]
    input_names: Indices
    input_values: Floats
    output_names: Indices
    output_weights: Floats  # Complex if the value is.
    num_names: int


class Segment(NamedTuple):
    first_name: Any
    num_inputs: Any
    num_nodes: Any
    output_names: Indices
    output_nodes: Indices
    edges: Indices


def segment_words(rows: int, edges: int) -> int:
    """The most that writing the segment of such a block and tape can take."""
    return HEADER_WORDS + 2 * (rows + edges + 1)


@inlined
def read_segment(piece: Indices, start: int) -> tuple[Segment, Any]:
    """Also returns where the next one starts."""
    names = start + HEADER_WORDS
    nodes = names + np.int64(piece[start + NUM_OUTPUTS])
    edges = nodes + np.int64(piece[start + NUM_OUTPUTS])
    end = edges + 2 * np.int64(piece[start + NUM_EDGES])
    segment = Segment(
        np.int64(piece[start + FIRST_NAME]),
        np.int64(piece[start + NUM_INPUTS]),
        np.int64(piece[start + NUM_NODES]),
        piece[names:nodes],
        piece[nodes:edges],
        piece[edges:end],
    )
    return segment, end


@subkernel
def write_segment(tape: Tape, out: Indices, num_names: Ints) -> Any:
    """Given names as marks on the last nodes, name the inputs. Returns the words written."""
    edges, marks, numbering = tape.edges, tape.marks, tape.node_values.view(np.int64)
    first_made, num_edges = tape.counts[INPUTS] + 1, np.uint64(tape.counts[EDGES])
    for back in range(num_edges):  # No last node is a source, so none loses its name.
        edge = edges[num_edges - ONE - back]
        marks[edge.source] = min(marks[edge.source], _NEEDED * np.float64(marks[edge.target] != 0))

    count = 0  # An input that has a name already passes the block by.
    for node in range(1, first_made):
        count += marks[node] < 0
        numbering[node] = count
    out[NUM_INPUTS], first_name = count, fetch_add(num_names, count)
    for node in range(1, first_made):
        marks[node] = first_name + numbering[node] - 1 if marks[node] < 0 else marks[node]
    num_outputs = 0
    for made in range(np.uint64(first_made), np.uint64(tape.counts[NODES])):
        count += marks[made] != 0
        numbering[made] = count
        tape.spare_nodes[num_outputs] = made
        num_outputs += marks[made] > 0
    for at in range(num_outputs):
        out[HEADER_WORDS + at] = np.int64(marks[tape.spare_nodes[at]])
        out[HEADER_WORDS + num_outputs + at] = numbering[tape.spare_nodes[at]]

    start = end = np.uint64(HEADER_WORDS + 2 * num_outputs)
    previous = np.uint32(0)
    for index in range(num_edges):
        edge = edges[index]
        if marks[edge.target] != 0 and edge.source:
            out[end] = 2 * numbering[edge.source] + (edge.target != previous)
            out[end + ONE] = edge.code
            end, previous = end + ONE + ONE, edge.target
    out[FIRST_NAME], out[NUM_NODES], out[NUM_OUTPUTS] = first_name, count, num_outputs
    out[NUM_EDGES] = (end - start) >> ONE
    return np.int64(end) if num_outputs else 0


@kernel
def measure(piece: Indices) -> tuple[int, int]:
    """The most nodes of any segment, and the edges of all."""
    start = most_nodes = num_edges = 0
    while start < len(piece):
        segment, start = read_segment(piece, start)
        most_nodes = max(most_nodes, segment.num_nodes)
        num_edges += len(segment.edges) >> 1
    return most_nodes, num_edges


@kernel
def is_sound(piece: Indices, num_names: int, num_codes: int) -> bool:
    """Whether replaying a piece of unknown origin stays within all arrays."""
    start = 0
    while start + HEADER_WORDS <= len(piece):
        segment, start = read_segment(piece, start)
        if start > len(piece) or segment.first_name + segment.num_inputs > num_names:
            return False
        node = segment.num_inputs
        for at in range(0, len(segment.edges), 2):
            node += np.int64(segment.edges[at]) & 1
            if np.int64(segment.edges[at]) >> 1 >= node or segment.edges[at + 1] >= num_codes:
                return False
        for at in range(len(segment.output_names)):
            if segment.output_names[at] >= num_names or segment.output_nodes[at] > node:
                return False
        if node != segment.num_nodes:
            return False
    return start == len(piece)
