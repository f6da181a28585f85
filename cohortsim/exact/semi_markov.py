"""The forward equations where hazards depend on durations, and for chains with many nodes.

Age and durations advance together, one step at a time. Those who restart a clock within a step are
taken as spread evenly over it. The chance that they then leave in each later step is integrated
exactly over that spread, so a wait keeps its mean however short or sharp it is. Those who move in a
step live the rest of it in their new node, and may move again. The error is of the order of the
step squared.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from cohortsim.exact.chains import REACHED, Path
from cohortsim.exact.duration_cells import GROUPS, Cells, ClockedChain, doubled
from cohortsim.exact.lattice import Lattice
from cohortsim.exact.mixture import MixtureComponents, NoExactValue
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import allocation_free, compiled

# NumPy's integers, since each plain constant that is passed to a function compiles it once more.
_RESIDENT, _ARRIVING = _AT_START, _JUST_ENTERED = cast(tuple[int, int], np.arange(2))
_NOBODY = 1e-18
_NEARLY_NOBODY = 1e-13
_FEW_ARRIVALS = 1e-10  # Of those alive. So few may wait for the next step before they move again.
_MOST_ROUNDS = 400
_WORK_OF_A_CALL = 100_000
_WORK_OF_A_CHANCE = 15


class _Chances(NamedTuple):
    """What a step does to the women at each index of a group's axis, by _RESIDENT or _ARRIVING.

    Attributes:
        staying: The chance that none of the group's transitions happens, if no other acts.
        weights: The group's claim on those who leave, beside the other groups of its node.
        parts: Each transition's part of that weight.
        rates: By transition, the hazard by age for which they were worked out.
        known: By group, how many of its indices they were worked out for.
        scratch: Room for the integrals of two cells, by transition.
    """

    staying: Floats
    weights: Floats
    parts: Floats
    rates: Floats
    known: Ints
    scratch: Floats


class _Women(NamedTuple):
    """Women by node and durations, with each node's total, and the indices that are in use."""

    cells: Floats
    totals: Floats
    reach: Ints


class LatticeSolver:
    """Solves one chain on one lattice, component by component, within a limit on the work."""

    def __init__(self, clocked: ClockedChain, lattice: Lattice, most_work: float) -> None:
        self.clocked = clocked
        self.lattice = lattice
        self.most_work = most_work
        self.work = 0.0
        self._cells: dict[int, Cells] = {}

    def solve(self, components: MixtureComponents, mesh: Floats) -> Path:
        """Solve the chain for each component, and read the solution at the ages of a mesh."""
        paths = [self._solve_one(components[row : row + 1], mesh) for row in range(len(components))]
        return Path(*map(np.array, zip(*paths, strict=True)))

    def _solve_one(self, component: MixtureComponents, mesh: Floats) -> Path:
        chain = self.clocked.chain
        start, end = component.start_ages[0], component.last_ages[0]
        ages = start + self.lattice.times
        ages = ages[: ages.searchsorted(end - 1e-9 * (end < math.inf)) + 1]
        # Past her last age the last step goes on at the same rates, and is cut back afterwards.
        seen = np.minimum(ages, end)
        with np.errstate(invalid="ignore"):
            rates = chain.source_increments(component, seen[None])[0] / np.diff(seen)[:, None]
        occupied, flows = self._follow(component, np.nan_to_num(rates, posinf=1e100))

        wanted = np.clip(mesh, start, min(end, ages[-1]))
        occupied[:, REACHED] = occupied[:, REACHED].cumsum()
        occupied = _interpolated(wanted, ages, occupied)
        occupied[1:, REACHED] = np.diff(occupied[:, REACHED])
        flows = np.diff(_interpolated(wanted, ages, flows.cumsum(axis=0)), axis=0)
        middles = (wanted[1:] + wanted[:-1]) / 2
        years = (occupied[1:] + occupied[:-1]) / 2 * np.diff(wanted)[:, None]
        years[:, REACHED] = occupied[1:, REACHED] * (mesh[1:] - middles)
        return Path(occupied, years, flows, flows * middles[:, None])

    def _follow(self, component: MixtureComponents, rates: Floats) -> tuple[Floats, Floats]:
        """Find who is where at each edge of a step, and the flows in the step before it."""
        chain = self.clocked.chain
        occupied = np.zeros((len(rates) + 1, len(chain.model.domains.states) + 1))
        flows = np.zeros((len(rates) + 1, chain.width))
        self.work += _WORK_OF_A_CALL + 10 * (occupied.size + flows.size + rates.size)
        at_start = chain.at_start(component)[0]
        np.add.at(occupied[0], chain.members, at_start[:, None])
        multiples = chain.multiples(component)[0]

        done = 0
        for number, phase in enumerate(self.lattice.phases):
            if number not in self._cells:
                self._cells[number] = self.clocked.cells(phase)
            cells = self._cells[number]
            if number == 0:
                women = np.zeros(cells.offsets[-1])
                women[cells.offsets[:-1]] = at_start
            else:
                women = doubled(women, self._cells[number - 1], cells)
            stop = min(done + phase.stop - phase.first, len(rates))
            hazards = rates[done:stop], chain.source_of[cells.order], multiples[cells.order]
            out = occupied[done + 1 : stop + 1], flows[done + 1 : stop + 1]
            limit = self.most_work - self.work
            self.work += _step_through(cells, women, hazards, phase.width, phase.first, out, limit)
            if self.work > self.most_work:
                raise NoExactValue("exact.too_costly")
            done = stop
            if done == len(rates) or women.sum() < _NEARLY_NOBODY:
                break
        return occupied, flows


def _interpolated(wanted: Floats, ages: Floats, table: Floats) -> Floats:
    step = np.clip(ages.searchsorted(wanted, "right") - 1, 0, len(ages) - 2)
    share = ((wanted - ages[step]) / (ages[step + 1] - ages[step]))[:, None]
    return table[step] * (1 - share) + table[step + 1] * share


@compiled
def _step_through(
    cells: Cells,
    start: Floats,
    hazards: tuple[Floats, Ints, Floats],
    width: float,
    first_step: int,
    out: tuple[Floats, Floats],
    most_work: float,
) -> float:
    """Take the women of `start` through some steps, and leave them there. Returns the work done.

    `hazards` holds the rates by step and source, and each transition's source and multiple of it.
    `out` is filled with `Path.occupied` and `Path.flows`.
    """
    rates, sources, multiples = hazards
    occupied, flows = out
    nodes = len(cells.sizes)
    chances = _Chances(
        np.ones((2, cells.chances_at[-1])),
        np.zeros((2, cells.chances_at[-1])),
        np.zeros((2, cells.parts_at[-1])),
        np.zeros(len(sources)),
        np.zeros(nodes * GROUPS, np.intp),
        np.zeros((2, 2, len(sources))),
    )
    now = _Women(start.copy(), np.ones(nodes), cells.sizes.copy())
    later = _Women(np.zeros(len(start)), np.zeros(nodes), np.zeros((nodes, 2), np.intp))
    arriving = _Women(np.zeros(len(start)), np.zeros(nodes), np.zeros((nodes, 2), np.intp))
    work = 0.0
    alive = 1.0
    for step in range(len(rates)):
        for group in range(nodes * GROUPS):
            for move in range(cells.first[group], cells.first[group + 1]):
                rate = min(rates[step, sources[move]] * multiples[move], 1e100)
                if abs(rate - chances.rates[move]) > 1e-10 * rate:
                    chances.rates[move] = rate
                    chances.known[group] = 0
        clock = width, first_step + step
        results = occupied[step], flows[step]
        for node in range(nodes):
            if now.totals[node] > 0:
                work += _sweep(
                    cells, chances, node, _RESIDENT, clock, (now, later, arriving), results
                )
        for round_ in range(_MOST_ROUNDS + 1):
            is_last = round_ == _MOST_ROUNDS or arriving.totals.sum() <= _FEW_ARRIVALS * alive
            if is_last and arriving.totals.sum() > 1e-8:  # Moves come too fast for this step.
                return math.inf
            for node in range(nodes):
                if arriving.totals[node] > 0 and is_last:
                    _keep(cells, node, arriving, later)
                elif arriving.totals[node] > 0:
                    women = arriving, later, arriving
                    work += _sweep(cells, chances, node, _ARRIVING, clock, women, results)
            if is_last:
                break
        now, later = later, now
        alive = 0.0
        for node in range(nodes):
            alive += now.totals[node]
            for member in cells.members[node]:
                occupied[step, member] += now.totals[node]
        if alive < _NEARLY_NOBODY or work > most_work:
            break
    for place in range(len(start)):
        start[place] = now.cells[place]
    return work


@allocation_free
def _sweep(
    cells: Cells,
    chances: _Chances,
    node: int,
    mode: int,
    clock: tuple[float, int],
    women: tuple[_Women, _Women, _Women],
    results: tuple[Floats, Floats],
) -> float:
    """Take a node's residents through a step, or its arrivals through the rest of it.

    `women` are those to take, those who stay, and those who arrive elsewhere. Returns the work.
    """
    source, later, arriving = women
    occupied, flows = results
    rows, columns = source.reach[node, 0], source.reach[node, 1]
    source.totals[node] = source.reach[node, 0] = source.reach[node, 1] = 0
    group = node * GROUPS
    work = 20.0
    for own, needed in enumerate((rows, rows, columns)):
        work += _update(cells, chances, group + own, needed, clock)
    staying, weights, parts = chances.staying[mode], chances.weights[mode], chances.parts[mode]
    untimed, by_row, by_column = cells.chances_at[group : group + 3]
    first, first_by_row, first_by_column, stop = cells.first[group : group + 4]
    height, length = cells.sizes[node, 0], cells.sizes[node, 1]
    offset = cells.offsets[node]
    last_row = last_column = -1
    kept = 0.0
    for row in range(rows):
        new_row = _next_index(row, height, mode)
        for column in range(columns):
            place = np.uintp(offset + row * length + column)
            mass = source.cells[place]
            source.cells[place] = 0.0
            if mass < _NOBODY:
                continue
            new_column = _next_index(column, length, mode)
            last_row, last_column = new_row, max(last_column, new_column)
            stays = staying[untimed] * staying[by_row + row] * staying[by_column + column]
            later.cells[np.uintp(offset + new_row * length + new_column)] += mass * stays
            kept += mass * stays
            weight = weights[untimed] + weights[by_row + row] + weights[by_column + column]
            if weight <= 0:
                continue
            leaving = mass * (1 - stays) / weight
            work += stop - first
            for move in range(np.uintp(first), np.uintp(stop)):
                index = row * (first_by_row <= move < first_by_column)
                index += column * (move >= first_by_column)
                flow = leaving * parts[np.uintp(cells.parts_at[move] + index)]
                flows[np.uintp(cells.columns[move])] += flow
                target = cells.targets[move]
                if target >= 0:
                    along = new_row * cells.strides[move, 0] + new_column * cells.strides[move, 1]
                    arriving.cells[np.uintp(cells.landings[move] + along)] += flow
                    arriving.totals[np.uintp(target)] += flow
                elif target == REACHED:
                    occupied[len(occupied) - 1] += flow
    if last_row < 0:
        return work + rows * columns
    later.totals[node] += kept
    _widen(later, node, last_row, last_column)
    for move in range(first, stop):
        target = cells.targets[move]
        if target >= 0:
            along = last_row * cells.strides[move, 0] + last_column * cells.strides[move, 1]
            corner = cells.landings[move] - cells.offsets[target] + along
            _widen(
                arriving, target, corner // cells.sizes[target, 1], corner % cells.sizes[target, 1]
            )
    return work + rows * columns + 4 * (stop - first)


@allocation_free
def _next_index(index: int, size: int, mode: int) -> int:
    """Residents' durations grow by a step. Arrivals were put where they will be at its end."""
    if mode == _ARRIVING or index == 0:
        return index
    return min(index + 1, size - 1)


@allocation_free
def _widen(women: _Women, node: int, row: int, column: int) -> None:
    women.reach[node, 0] = max(women.reach[node, 0], row + 1)
    women.reach[node, 1] = max(women.reach[node, 1], column + 1)


@allocation_free
def _keep(cells: Cells, node: int, arriving: _Women, later: _Women) -> None:
    """Let a node's last few arrivals stay in it."""
    rows, columns = arriving.reach[node, 0], arriving.reach[node, 1]
    for row in range(rows):
        for column in range(columns):
            place = cells.offsets[node] + row * cells.sizes[node, 1] + column
            later.cells[place] += arriving.cells[place]
            later.totals[node] += arriving.cells[place]
            arriving.cells[place] = 0.0
    _widen(later, node, rows - 1, columns - 1)
    arriving.totals[node] = arriving.reach[node, 0] = arriving.reach[node, 1] = 0


@allocation_free
def _update(
    cells: Cells, chances: _Chances, group: int, needed: int, clock: tuple[float, int]
) -> float:
    """Work out those of a group's first `needed` chances that are not known. Returns the work."""
    first, stop = cells.first[group], cells.first[group + 1]
    width, step = clock
    if first == stop:
        return 0.0
    this, following = chances.scratch[0], chances.scratch[1]
    if group % GROUPS == 0:
        if chances.known[group]:
            return 0.0
        chances.known[group] = 1
        total = 0.0
        for move in range(first, stop):
            this[0, move] = chances.rates[move] * width
            total += this[0, move]
        _record(cells, chances, group, (_RESIDENT, _AT_START), math.exp(-total), this[0])
        _record(cells, chances, group, (_ARRIVING, _AT_START), _mean_decay(total), this[0])
        return _WORK_OF_A_CHANCE

    # Those whose clock has run since their start are all at the lower edge of a cell.
    size = cells.chances_at[group + 1] - cells.chances_at[group]
    _, stays, work = _integrate(cells, chances.rates, group, min(step, size - 2), this)
    _record(cells, chances, group, (_RESIDENT, _AT_START), stays, this[0])
    _record(cells, chances, group, (_ARRIVING, _AT_START), 2 * stays / (1 + stays), this[0])
    start = max(chances.known[group], 1)
    if start >= needed:
        return work

    area, decay, _ = _integrate(cells, chances.rates, group, start - 1, this)
    if start == 1:  # One who restarts the clock within this step can reach only part of cell 0.
        for move in range(first, stop):
            following[0, move] = max(this[0, move] - this[1, move], 0.0)
        _record(cells, chances, group, (_ARRIVING, _JUST_ENTERED), area, following[0])
    for index in range(start, needed):
        # In a step, the women of a cell pass through the rest of it and into the next.
        next_area, next_decay, more = _integrate(cells, chances.rates, group, index, following)
        for move in range(first, stop):
            this[1, move] += decay * max(following[0, move] - following[1, move], 0.0)
        stays = min(decay * next_area / max(area, 1e-300), 1.0)
        _record(cells, chances, group, (_RESIDENT, index), stays, this[1])
        if index + 1 < size:  # One who arrives with it running has lived half the step elsewhere.
            _record(cells, chances, group, (_ARRIVING, index + 1), 2 * stays / (1 + stays), this[1])
        this, following, area, decay = following, this, next_area, next_decay
        work += more
    chances.known[group] = needed
    return work


@allocation_free
def _integrate(
    cells: Cells, rates: Floats, group: int, cell: int, out: Floats
) -> tuple[float, float, float]:
    """Follow a woman from the lower edge of a cell of duration to its upper edge.

    Fills `out` with the chance of each transition, and with that times how far into the cell it
    comes. Returns the area under her survival curve, its last height, and the work done.
    """
    first, stop = cells.first[group], cells.first[group + 1]
    for move in range(first, stop):
        out[0, move] = out[1, move] = 0.0
    area = 0.0
    survival = 1.0
    at = cells.pieces_at[group] + cell
    for piece in range(cells.first_piece[at], cells.first_piece[at + 1]):
        start, width = cells.pieces[piece, 0], cells.pieces[piece, 1]
        total = 0.0
        for move in range(first, stop):
            total += rates[move] * cells.gains[cells.gains_at[move] + piece]
        mean = _mean_decay(total)
        decay = max(1 - total * mean, 0.0)
        moment = 0.5 - total / 3
        if total > 1e-5:
            moment = (mean - decay) / total
        for move in range(first, stop):
            hazard = survival * rates[move] * cells.gains[cells.gains_at[move] + piece]
            out[0, move] += hazard * mean
            out[1, move] += hazard * (start * mean + width * moment)
        area += survival * width * mean
        survival *= decay
    pieces = cells.first_piece[at + 1] - cells.first_piece[at]
    return area, survival, float(_WORK_OF_A_CHANCE * pieces)


@allocation_free
def _mean_decay(hazard: float) -> float:
    """The mean of exp(-hazard x) for x from 0 to 1."""
    if hazard > 0:
        return -math.expm1(-hazard) / hazard
    return 1.0


@allocation_free
def _record(
    cells: Cells,
    chances: _Chances,
    group: int,
    where: tuple[int, int],
    stays: float,
    shares: Floats,
) -> None:
    """Store a group's chance of staying at one index, and how its transitions share the rest.

    Where groups compete, a resident's moves are taken as spread evenly over the step. Arrivals are
    shared out by the odds, so that a group which is sure to act at once takes them all.
    """
    mode, index = where
    first, stop = cells.first[group], cells.first[group + 1]
    total = 0.0
    for move in range(first, stop):
        total += shares[move]
    if total <= 0:
        stays, total = 1.0, 1.0
    if mode == _RESIDENT:
        weight = (1 - stays) / (1 + stays)
    else:
        weight = (1 - stays) / max(stays, 1e-30)
    chances.staying[mode, cells.chances_at[group] + index] = stays
    chances.weights[mode, cells.chances_at[group] + index] = weight
    for move in range(first, stop):
        chances.parts[mode, cells.parts_at[move] + index] = weight * (shares[move] / total)
