"""XTbML, the format of the Society of Actuaries' mortality tables."""

from __future__ import annotations

import re
from xml.etree import ElementTree

import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.readers.names import plain
from cohortsim.readers.tables.table import Table
from cohortsim.support.text_columns import TEXT


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<(\?xml|XTbML)", text[:200]))


def xtbml_tables(text: str) -> dict[str, Table]:
    """Each table of probabilities in the file, by its number from 1."""
    if "<XTbML" not in text[:2000] or "<!DOCTYPE" in text:
        raise CohortsimError(
            "is XML, and of XML only the actuaries' XTbML is read. Open it in a spreadsheet, "
            "and save the table as CSV."
        )
    try:
        root = ElementTree.fromstring(re.sub(r"<\?xml[^>]*>", "", text, count=1))
    except ElementTree.ParseError as error:
        raise CohortsimError(f"is damaged XML ({error}). Download it again.") from None
    content = root.findtext(".//{*}ContentType", "")
    if re.search("scale|factor", plain(content)):
        raise CohortsimError(f"holds a table of the type '{content}', not probabilities by age.")
    title = root.findtext(".//{*}TableName", "")
    tables = root.findall("{*}Table")
    if not tables:
        raise CohortsimError("is XTbML without a table.")
    return {
        str(number): Table(_figures(table), title=title)
        for number, table in enumerate(tables, start=1)
    }


def _figures(table: ElementTree.Element) -> pd.DataFrame:
    """A row for each figure. A select table's are by age at issue and year of the policy."""
    axes = [plain(axis.findtext("{*}AxisName", "")) for axis in table.iterfind(".//{*}AxisDef")]
    rows = [
        (outer.get("t", ""), figure.get("t", ""), figure.text.strip())
        for outer in table.iterfind("{*}Values/{*}Axis")
        for figure in outer.iterfind(".//{*}Y")
        if figure.text and figure.text.strip()
    ]
    frame = pd.DataFrame(rows, columns=["outer", "inner", "qx"], dtype=TEXT)
    if len(axes) < 2:
        return frame[["inner", "qx"]].rename(columns={"inner": "".join(axes) or "age"})
    if axes == ["age", "duration"] and frame[["outer", "inner"]].map(str.isdecimal).all(axis=None):
        duration = frame["inner"].astype(int)
        age = frame["outer"].astype(int) + duration - duration.min()
        return pd.DataFrame({"age": age, "issued_at": frame["outer"], "qx": frame["qx"]})
    return frame.rename(columns={"outer": axes[0], "inner": axes[1]})
