"""A chain with clocks, laid out in arrays for `semi_markov.py`.

Each node has a table of women, with an axis for each of up to two clocks. Along an axis, index 0
holds those whose clock has run since their start, and index 1 + c those whose duration lies in cell
c, from c to c + 1 steps. The last index also holds all longer durations.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from cohortsim.exact.chains import Chain
from cohortsim.exact.lattice import Phase
from cohortsim.exact.mesh import subdivided
from cohortsim.exact.mixture import NoExactValue
from cohortsim.hazards import Hazard, Piecewise
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Floats, Ints

AXES = 2
GROUPS = 1 + AXES
"""A node's transitions fall in groups: those with no clock, and those on each axis's clock."""

Restarts: TypeAlias = frozenset[int]
"""A clock, by the events that restart it."""

_MOST_CELLS = 10_000_000
_SUDDEN = 1e12  # The hazard that stands for the end of a fixed wait.


class Cells(NamedTuple):
    """The arrays of one chain at one width of step. Transitions are in order of node and group.

    Attributes:
        sizes: By node and axis, the length of its table.
        offsets: Where each node's table starts in the flat array of women, and where the last ends.
        members: By node and domain, its column of `Path.occupied`.
        first: By node x GROUPS + group, its first transition.
        chances_at: Likewise, where the group's chances start.
        pieces_at: Likewise, where its clock's cells start in `first_piece`.
        order: Each transition's position in the chain.
        targets: Where it leads.
        columns: Its column of `Path.flows`.
        strides: By transition and axis, how far along the target's table one index leads.
        landings: Where in the flat array it leads from the indices (0, 0).
        parts_at: Where its parts of its group's chances start.
        gains_at: Where its duration's `gains` start.
        first_piece: By cell, its first piece. A hazard is constant within a piece.
        pieces: By piece, its start within its cell and its width, both in steps.
        gains: The integral of a factor by duration over each piece of its clock.
    """

    sizes: Ints
    offsets: Ints
    members: Ints
    first: Ints
    chances_at: Ints
    pieces_at: Ints
    order: Ints
    targets: Ints
    columns: Ints
    strides: Ints
    landings: Ints
    parts_at: Ints
    gains_at: Ints
    first_piece: Ints
    pieces: Floats
    gains: Floats


class ClockedChain:
    """A chain, with the clocks that each of its nodes must keep."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.axes = _clocks_kept(chain)
        self.most_axes = max(map(len, self.axes), default=0)
        if self.most_axes > AXES:
            raise NoExactValue("exact.too_many_clocks")

    def cells(self, phase: Phase) -> Cells:
        """Lay the chain out for the steps of one phase."""
        chain = self.chain
        lengths, pieces_at, gains_at, tables = self._pieces(phase)
        sizes = np.ones((len(chain.nodes), AXES), np.intp)
        group_pieces = np.zeros((len(chain.nodes), GROUPS), np.intp)
        for node, clocks in enumerate(self.axes):
            for axis, clock in enumerate(clocks):
                sizes[node, axis] = lengths[clock]
                group_pieces[node, 1 + axis] = pieces_at[clock]
        offsets = np.append(0, sizes.prod(axis=1).cumsum())
        group_sizes = np.column_stack([np.ones(len(sizes), np.intp), sizes]).ravel()
        order = np.argsort(self._groups, kind="stable")
        parts_at = np.append(0, group_sizes[self._groups[order]].cumsum())
        if offsets[-1] + parts_at[-1] > _MOST_CELLS:
            raise NoExactValue("exact.too_costly")

        targets = np.maximum(chain.targets, 0)
        step_along = np.column_stack([sizes[targets, 1], np.ones(len(targets), np.intp)])
        carried, restarted = self._carrying
        return Cells(
            sizes=sizes,
            offsets=offsets,
            members=np.ascontiguousarray(chain.members),
            first=self._groups[order].searchsorted(np.arange(len(group_sizes) + 1)),
            chances_at=np.append(0, group_sizes.cumsum()),
            pieces_at=group_pieces.ravel(),
            order=order,
            targets=chain.targets[order],
            columns=np.array(chain.columns, np.intp)[order],
            strides=np.einsum("tab,tb->ta", carried, step_along)[order],
            landings=(offsets[targets] + (restarted * step_along).sum(axis=1))[order],
            parts_at=parts_at,
            gains_at=np.array([gains_at.get(shape, 0) for shape in self._shapes], np.intp)[order],
            first_piece=np.concatenate(tables[0]).astype(np.intp),
            pieces=np.concatenate(tables[1]),
            gains=np.concatenate(tables[2]),
        )

    @cached_property
    def _shapes(self) -> list[tuple[Restarts, Hazard] | None]:
        """For each transition that has them, its clock and its factor by duration."""
        shapes: list[tuple[Restarts, Hazard] | None] = []
        waits: dict[int, Hazard] = {}
        for (_, risk, _), hazard in zip(self.chain.transitions, self.chain.timed, strict=True):
            if hazard is None:
                shapes.append(None)
            elif hazard.duration:
                shapes.append((_restarts(hazard), hazard.duration))
            else:
                if risk not in waits:
                    # Just early enough to fall in the step that it ends, and in the order listed.
                    end = (hazard.wait or 0) - 2e-8 + 1e-10 * risk
                    waits[risk] = Piecewise([end], [_SUDDEN])
                shapes.append((_restarts(hazard), waits[risk]))
        return shapes

    @cached_property
    def _groups(self) -> Ints:
        groups = GROUPS * self.chain.origins
        for number, (origin, shape) in enumerate(
            zip(self.chain.origins, self._shapes, strict=True)
        ):
            if shape:
                groups[number] += 1 + self.axes[origin].index(shape[0])
        return groups

    @cached_property
    def _carrying(self) -> tuple[Ints, Ints]:
        """By transition: which axis goes on as which of the target's, and which ones restart."""
        chain = self.chain
        carried = np.zeros((len(chain.transitions), AXES, AXES), np.intp)
        restarted = np.zeros((len(chain.transitions), AXES), np.intp)
        for number, (origin, risk, target) in enumerate(chain.transitions):
            if target < 0:
                continue
            for axis, clock in enumerate(self.axes[target]):
                if chain.model.risks[risk].event in clock:
                    restarted[number, axis] = 1
                else:
                    carried[number, self.axes[origin].index(clock), axis] = 1
        return carried, restarted

    def _pieces(
        self, phase: Phase
    ) -> tuple[dict[Restarts, int], dict[Restarts, int], dict[object, int], list[list[Floats]]]:
        """Cut each clock's cells into pieces.

        Returns:
            The length of each clock's axis; where its cells start; where each shape's gains start;
            and the parts of `first_piece`, `pieces` and `gains`.
        """
        by_clock: dict[Restarts, list[Hazard]] = {}
        for clock, factor in dict.fromkeys(filter(None, self._shapes)):
            by_clock.setdefault(clock, []).append(factor)
        lengths, pieces_at = {}, {}
        gains_at: dict[object, int] = {}
        first_piece, pieces, gains = [np.zeros(0)], [np.zeros((0, 2))], [np.zeros(0)]
        for clock, factors in by_clock.items():
            cells = phase.stop + 1
            if all(factor.is_stepwise for factor in factors):
                last_cut = max(factor.breaks[-1] for factor in factors)
                cells = min(cells, math.ceil(last_cut / phase.width) + 2)
            if cells > _MOST_CELLS / 10:
                raise NoExactValue("exact.too_costly")
            edges = phase.width * np.arange(cells + 2.0)
            cuts = _cuts(edges, factors)
            cell = edges.searchsorted(cuts[:-1], "right") - 1
            so_far = sum(map(len, pieces))
            lengths[clock] = 1 + cells
            pieces_at[clock] = sum(map(len, first_piece))
            first_piece.append(so_far + cuts.searchsorted(edges).astype(float))
            pieces.append(np.column_stack([cuts[:-1] - edges[cell], np.diff(cuts)]) / phase.width)
            for factor in factors:
                gains_at[clock, factor] = sum(map(len, gains)) - so_far
                gains.append(_gains(factor, cuts))
        return lengths, pieces_at, gains_at, [first_piece, pieces, gains]


def doubled(women: Floats, narrow: Cells, wide: Cells) -> Floats:
    """Merge each two neighbouring cells of duration, for steps that are twice as wide."""
    merged = np.zeros(wide.offsets[-1])
    for node, (sizes, new_sizes) in enumerate(zip(narrow.sizes, wide.sizes, strict=True)):
        indices = []
        for size, new_size in zip(sizes, new_sizes, strict=True):
            index = np.minimum((np.arange(size) + 1) // 2, new_size - 1)
            index[-1] = new_size - 1
            indices.append(index)
        places = wide.offsets[node] + np.add.outer(indices[0] * new_sizes[1], indices[1])
        np.add.at(merged, places.ravel(), women[narrow.offsets[node] : narrow.offsets[node + 1]])
    return merged


def _restarts(hazard: TransitionHazard) -> Restarts:
    assert hazard.clock
    return hazard.clock.restarted_by


def _clocks_kept(chain: Chain) -> list[list[Restarts]]:
    """Find, for each node, the clocks that can still be read before they next restart."""
    kept: list[list[Restarts]] = [[] for _ in chain.nodes]
    ways_in: list[list[tuple[int, int]]] = [[] for _ in chain.nodes]
    pending = []
    for (origin, risk, target), hazard in zip(chain.transitions, chain.timed, strict=True):
        if hazard:
            pending.append((origin, _restarts(hazard)))
        if target >= 0:
            ways_in[target].append((origin, chain.model.risks[risk].event))
    while pending:
        node, clock = pending.pop()
        if clock not in kept[node]:
            kept[node].append(clock)
            pending += [(origin, clock) for origin, event in ways_in[node] if event not in clock]
    return kept


def _cuts(edges: Floats, factors: Sequence[Hazard]) -> Floats:
    """Add to the edges of cells each jump of a table, and further points where a law is steep."""
    points = [edges]
    for factor in factors:
        points.append(factor.breaks[factor.breaks < edges[-1]])
        if not factor.is_stepwise:
            totals = np.minimum(factor.H(edges), 30)
            points.append(subdivided(edges, np.clip(np.ceil(np.diff(totals) / 0.05), 1, 64)))
            points.append(edges[1] * 0.7 ** np.arange(1, 40))  # It may be infinite at the start.
    return np.unique(np.concatenate(points))


def _gains(factor: Hazard, cuts: Floats) -> Floats:
    if factor.is_stepwise:
        return factor.h(cuts[:-1]) * np.diff(cuts)
    totals = np.minimum(factor.H(cuts), 1e100)
    return np.where(totals[1:] < 1e100, np.clip(np.diff(totals), 0, _SUDDEN), _SUDDEN)
