"""What every estimator returns: an immutable result that prints as a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from html import escape
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd

from cohortsim.language import Language, printable


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """Subclasses are dataclasses with these same options, and give `table` and `_title`.

    Their array fields become read-only, so hand them arrays of their own, never a user's.
    """

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                value.flags.writeable = False

    _rows_at_each_end: ClassVar[int] = 15

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The estimates, as a new DataFrame each time."""

    @abstractmethod
    def _title(self, say: Language) -> str: ...

    def _notes(self, say: Language) -> list[str]:
        """The lines under the table."""
        return []

    def caption(self, *, lang: str = "en") -> str:
        """The line above the table, which names the estimator."""
        return self._title(Language(lang))

    def footnotes(self, *, lang: str = "en") -> list[str]:
        """The lines under the table: counts, methods and limits of the estimate."""
        return self._notes(Language(lang))

    def to_text(self, *, lang: str = "en") -> str:
        """Write the result as plain text, as `print` does.

        Args:
            lang: The language, "en" or "es".

        Returns:
            Its title, table and footnotes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.kaplan_meier([2, 4, 5, 6], [1, 0, 1, 1])
            >>> fit.to_text(lang="es").splitlines()[0]
            'Supervivencia (Kaplan-Meier)'
        """
        say = Language(lang)
        rows = _cells(self.table, say, self._rows_at_each_end)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join(map(printable, [self._title(say), *lines, *self._notes(say)]))

    def to_html(self, *, lang: str = "en") -> str:
        """Write the result as HTML, as a notebook shows it.

        Args:
            lang: The language, "en" or "es".

        Returns:
            Its title, table and footnotes, in a `div`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.kaplan_meier([2, 4, 5, 6], [1, 0, 1, 1])
            >>> "<table>" in fit.to_html()
            True
        """
        say = Language(lang)
        header, *body = _cells(self.table, say, self._rows_at_each_end)
        rows = "".join(_html_row(row, "td") for row in body)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes(say))
        return (
            f"<div><table><caption>{escape(self._title(say))}</caption>"
            f"<thead>{_html_row(header, 'th')}</thead><tbody>{rows}</tbody></table>{notes}</div>"
        )

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()


def _cells(table: pd.DataFrame, say: Language, ends: int) -> list[list[str]]:
    """The header and the rows as text, without the middle of a long table."""

    def written(part: pd.DataFrame) -> list[list[str]]:
        return [[_cell(value, say) for value in row] for row in part.itertuples(index=False)]

    header = [str(name) for name in table.columns]
    if len(table) <= 2 * ends + 1:
        return [header, *written(table)]
    first, last = table.head(ends), table.tail(ends)
    return [header, *written(first), ["..."] * len(header), *written(last)]


def _cell(value: object, say: Language) -> str:
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    return say.number(number, ".0f" if 1e5 <= abs(number) < 1e15 else ".6g")


def _html_row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
