"""Where to draw each bus: a feeder diagram in which the lines of a spanning tree never cross."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from scenarios.base import Ints
from scenarios.schema import Case


@dataclass(frozen=True, eq=False)
class Layout:
    """Buses and lines are in file order."""

    column: Ints  # [bus], the fewest lines between it and DG 1
    row: Ints  # [bus]
    parent: Ints  # [bus], its neighbour towards DG 1; DG 1's bus is its own
    ends: Ints  # [line, 2]
    place: dict[int, int]  # bus id to position


def feeder_layout(case: Case) -> Layout:
    place = {bus.id: k for k, bus in enumerate(case.network.bus)}
    lines, count, root = case.network.line, len(place), place[case.dg[0].bus]
    ends = np.array([(place[line.from_bus], place[line.to_bus]) for line in lines], int).reshape(-1, 2)
    live = ends[np.array([line.in_service for line in lines], bool)]
    graph = sparse.coo_array((np.ones(len(live)), tuple(live.T)), shape=(count, count))
    order, parent = breadth_first_order(graph.tocsr(), root, directed=False)
    parent[root] = root
    column, reach = np.zeros(count, int), np.zeros(count, int)
    children: list[list[int]] = [[] for _ in place]
    for bus in order[1:]:
        column[bus] = column[parent[bus]] + 1
        children[parent[bus]].append(bus)
    for bus in order[:0:-1]:
        reach[parent[bus]] = max(reach[parent[bus]], reach[bus] + 1)
    longest_first = [sorted(buses, key=lambda bus: -reach[bus]) for buses in children]
    return Layout(column, _rows(root, longest_first, column), parent, ends, place)


def _rows(root: int, children: list[list[int]], column: Ints) -> Ints:
    """A branch runs straight along its longest path, in the first row below all that is already drawn.

    Laterals are placed from the far end inwards, so none has to pass through an earlier one.
    """
    row, filled = np.zeros(len(column), int), np.full(column.max() + 1, -1)
    waiting = [root]
    while waiting:
        path = [waiting.pop()]
        while children[path[-1]]:
            path.append(children[path[-1]][0])
        span = slice(max(column[path[0]] - 1, 0), column[path[-1]] + 1)
        row[path] = filled[span] = filled[span].max() + 1
        waiting += [lateral for bus in path for lateral in children[bus][1:]]
    return row
