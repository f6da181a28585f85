"""Print a page's blocks in a terminal. Users' text stays text, and no number is ever cut."""

from __future__ import annotations

from collections.abc import Iterable

from rich import box
from rich import table as rich_table
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from cohortsim.language import printable
from cohortsim.report.page import Block, Code, Heading, Items, Paragraph, Table

_WIDEST = 100
_NARROWEST_WORDS = 14
_GAP = 2
_STYLES = {"good": "bold green", "bad": "bold red", "caution": "yellow"}


def print_blocks(blocks: Iterable[Block]) -> None:
    """Print to standard output, with a blank line before each heading and table.

    Charts are left out. `Code` is never wrapped, so use it for paths and commands.
    """
    console = Console(highlight=False)
    console.width = min(console.width, _WIDEST)
    for position, block in enumerate(blocks):
        if position > 0 and isinstance(block, Heading | Table):
            print()
        match block:
            case Heading(text):
                _print_wrapped(console, text, "bold")
            case Paragraph(text, tone):
                _print_wrapped(console, text, _STYLES.get(tone, ""))
            case Items(items):
                for item in items:
                    _print_wrapped(console, item, bullet="- ")
            case Code(text):
                console.print(_text(text), soft_wrap=True)
            case Table():
                _print_table(console, block)


def _text(text: str, style: str = "") -> Text:
    """Wrap a string so that rich takes none of it for markup."""
    return Text(printable(text), style)


def _print_wrapped(console: Console, text: str, style: str = "", *, bullet: str = "") -> None:
    """Print text wrapped to the console's width, with later lines indented past the bullet."""
    # Rich would break a Spanish number at its no-break space.
    unbroken = _text(text).plain.replace("\N{NO-BREAK SPACE}", "\N{OPEN BOX}")
    for line in Text(unbroken).wrap(console, console.width - len(bullet)):
        words = line.plain.rstrip().replace("\N{OPEN BOX}", "\N{NO-BREAK SPACE}")
        console.print(Text(bullet + words, style), soft_wrap=True)
        bullet = " " * len(bullet)


def _print_table(console: Console, table: Table) -> None:
    """Print a table.

    Words wrap to fit. Where the numbers alone are too wide, lines run past the edge.
    """
    if table.caption:
        _print_wrapped(console, table.caption, "bold")
    grid = rich_table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    full_rows = [row for row in table.rows if len(row) == len(table.columns)]
    needed = 0
    for position, column in enumerate(table.columns):
        if position < table.text_columns:
            grid.add_column(_text(column), overflow="fold")
            needed += _NARROWEST_WORDS + _GAP
        else:
            unbroken = column.split(" ") + [row[position] for row in full_rows]
            width = max(map(cell_len, unbroken))
            grid.add_column(_text(column), justify="right", width=width)
            needed += width + _GAP
    indent = 0
    for first, *rest in table.rows:
        if rest or len(table.columns) == 1:
            grid.add_row(Padding(_text(first), (0, 0, 0, indent)), *map(_text, rest))
        else:
            grid.add_row(_text(first, "bold"))
            indent = 2
    usual = console.width
    console.width = max(usual, needed)
    console.print(grid)
    console.width = usual
