"""orders.csv for people: a line for each order of a repeating event or a total."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

from cohortsim.language import Language
from cohortsim.report.labels import name_label, sentence_case
from cohortsim.report.page import Block, Paragraph, Table

_FORMATS = {
    "probability": ".4f",
    "progression": ".4f",
    "median_age": ".2f",
    "median_interval": ".2f",
}
_RARE = 0.01


def order_tables(
    orders: pd.DataFrame | None, say: Language, labels: Mapping[str, str], *, most: int
) -> Iterator[Block]:
    """Show the estimates of up to `most` orders, as far as one woman in a hundred reaches."""
    if orders is None or orders["estimate"].isna().all():
        return
    lines = []
    for event, own in orders.groupby("event", sort=False):
        table = own.pivot(index="order", columns="measure", values="estimate")
        table = table.reindex(columns=list(_FORMATS))
        table = table[(table.index == 1) | ~(table["probability"] < _RARE)].head(most)
        lines.append([sentence_case(name_label(str(event), say, labels))])
        for order, row in table.iterrows():
            lines.append(
                [str(order), *(say.number(row[name], _FORMATS[name]) for name in _FORMATS)]
            )
    columns = [say("orders.order"), *(say(f"orders.{name}") for name in _FORMATS)]
    yield Table(columns, lines, say("orders.caption"))
    yield Paragraph(say("orders.note"), "note")
