"""A block of cells that the user points at: `B30:H52`, the lines `30:52` or the columns `B:H`."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.readers.tables.grids import MOST_COLUMNS, MOST_ROWS, Grid, column_number

_CORNER = r"\$?([A-Z]{0,3})\$?(\d{0,9})"


def cropped(grid: Grid, cell_range: str) -> Grid:
    """The cells of `grid` inside the range, which keep their own lines and columns."""
    corners = re.fullmatch(rf"{_CORNER}:{_CORNER}", str(cell_range).upper().replace(" ", ""))
    if corners is None or not any(corners.groups()):
        raise CohortsimError(
            f"'{cell_range}' is not a range. Give its corners, as in B30:H52, or its first and "
            "last lines, as in 30:52."
        )
    left, top, right, bottom = corners.groups()
    first = column_number(left or "A")
    last = column_number(right) if right else MOST_COLUMNS
    cells = grid.cells[[column for column in grid.cells if first <= column <= last]]
    inside = (grid.lines >= int(top or 1)) & (grid.lines <= int(bottom or MOST_ROWS))
    inside &= (cells != "").any(axis=1).to_numpy()
    cells = cells[inside].set_axis(range(cells.shape[1]), axis=1).reset_index(drop=True)
    widths = np.minimum(grid.widths[inside] - first, cells.shape[1])
    return replace(grid, cells=cells, lines=grid.lines[inside], widths=widths, first_column=first)
