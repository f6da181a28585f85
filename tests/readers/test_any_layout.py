"""One known life table, written in random layouts, scales and kinds, is never misread.

It is read right, or refused with advice that leads to the right answer. The advice is followed
blindly: the first option that it offers is taken, and only a choice of region is made knowingly.
"""

import random
import re

import numpy as np
import openpyxl
import pytest

from cohortsim.errors import CohortsimError
from cohortsim.readers.rates.reading import read_rates

EDGES = np.array([0, 1, *range(5, 90, 5)])
WIDTHS = np.diff(EDGES)
KNOWN = 0.0004 + 0.00003 * np.exp(0.1 * (EDGES + 2.5)) + 0.02 * (EDGES == 0)
NAMES = {
    "rates": ["mx", "m(x,n)", "Tasa de mortalidad", "Central death rate", "tasa", "valor", "Z"],
    "probabilities": ["qx", "nqx", "Probabilidade de morte", "q(x)", "valor", "Z"],
    "survivors": ["lx", "Sobrevivientes", "l ( X )", "valor", "Z"],
    "counts": ["deaths", "Defunciones", "Óbitos"],
}
AGE_FORMS = [
    ("{0}", "{0}-{1}", "{0}+"),
    ("Menos de 1", "{0} a {1}", "{0} y más"),
    ("Y_LT1", "Y{0}-{1}", "Y_GE{0}"),
    ("<1 year", "{0}-{1} years", "{0}+ years"),
    ("0 anos", "{0} a {1} anos", "{0} anos ou mais"),
]
LEVELS = {
    "sex": [("Mujeres", "Hombres"), ("Female", "Male"), ("Mulheres", "Homens")],
    "year": [("2011", "2001"), ("2010-15", "2005-10"), ("2010/12", "2000/02")],
    "region": [("Norte", "Sur")],
}
PLACES = ["column", "merged column", "heading", "header", "side by side", "sheet"]


class Writer:
    """Writes the known table, among those of another sex, year or region, which are higher."""

    def __init__(self, seed):
        self.random = choose = random.Random(seed)
        self.kind = choose.choice(list(NAMES))
        self.name = choose.choice(NAMES[self.kind])
        self.per = choose.choice([1, 1, 100, 1000, 1000, 100_000])
        if self.kind in ("rates", "probabilities") and self.per > 1 and choose.random() < 0.3:
            self.name += f" (per {self.per})"
        self.has_expectancy = choose.random() < 0.4
        self.age_name = choose.choice(["age", "Edad", "Idades", "x", "Grupo de edad", "Ikä"])
        first, middle, last = choose.choice(AGE_FORMS)
        groups = [middle.format(low, low + n - 1) for low, n in zip(EDGES, WIDTHS, strict=False)]
        self.ages = [first.format(0), *groups[1:], last.format(85)]
        names = choose.sample(list(LEVELS), choose.choice([0, 1, 1, 2, 2]))
        places = sorted(choose.sample(PLACES, len(names)), key=PLACES.index)
        self.dimensions = [
            (name, place, choose.sample(list(enumerate(choose.choice(LEVELS[name]))), 2))
            for name, place in zip(names, places, strict=True)
        ]

    def columns(self, factor):
        rates = KNOWN * factor
        alive = np.exp(-np.append(0, np.cumsum(rates[:-1] * WIDTHS)))
        deaths = alive - np.append(alive[1:], 0)
        exposure = np.round(1e6 * deaths / rates)
        columns = {
            "rates": {self.name: rates * self.per},
            "probabilities": {self.name: deaths / alive * self.per},
            "survivors": {self.name: alive * self.per},
            "counts": {self.name: rates * exposure, "Población": exposure},
        }[self.kind]
        if self.has_expectancy:
            columns["ex"] = np.cumsum((deaths / rates)[::-1])[::-1] / alive
        return columns

    def sheets(self, dimensions, factor=1.0):
        """By sheet, the blocks down it: each is its headings, its header rows and its body."""
        if not dimensions:
            columns = self.columns(factor)
            body = zip(self.ages, *(values.tolist() for values in columns.values()), strict=True)
            return {"Hoja1": [([], [[self.age_name, *columns]], [list(row) for row in body])]}
        *inner, (name, place, levels) = dimensions
        parts = {label: self.sheets(inner, factor * (1 + 0.3 * other)) for other, label in levels}
        blocks = {label: part["Hoja1"] for label, part in parts.items()}
        if place == "sheet":
            return blocks
        if place == "heading":
            headed = [([label, *own[0][0]], *own[0][1:]) for label, own in blocks.items()]
            return {"Hoja1": headed}
        pairs = zip(*blocks.values(), strict=True)
        return {"Hoja1": [self.joined(name, place, list(blocks), *pair) for pair in pairs]}

    def joined(self, name, place, labels, left, right):
        headings, header, _ = left
        if place.endswith("column"):
            body = [
                [label if place == "column" or not index else "", *row]
                for label, (_, _, rows) in zip(labels, (left, right), strict=True)
                for index, row in enumerate(rows)
            ]
            return headings, [[name, *header[0]]], body
        lead = header[-1].index(self.age_name) + 1 if place == "header" else 0
        gap = [] if place == "header" else [""]
        rest = [""] * (len(header[0]) - lead - 1)
        top = [*[""] * lead, labels[0], *rest, *gap, labels[1], *rest]
        header = [top, *([*row, *gap, *row[lead:]] for row in header)]
        body = [[*a, *gap, *b[lead:]] for a, b in zip(left[2], right[2], strict=True)]
        return headings, header, body

    def save(self, folder):
        choose = self.random
        title = choose.choice([[], [["Cuadro 3. Tabla de vida"], []], [["Ruritania"]]])
        footer = choose.choice([[], [[], ["Fuente: INE, 2020"]]])
        gap = choose.choice([[], [[]]])
        sheets = {}
        for name, blocks in self.sheets(self.dimensions).items():
            rows = list(title)
            for headings, header, body in blocks:
                rows += [*([line] for line in headings), *header, *body, *gap]
            sheets[name.replace("/", "-")] = rows + footer
        if len(sheets) > 1 or choose.random() < 0.2:
            book = openpyxl.Workbook(write_only=True)
            for name, rows in sheets.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path := folder / "table.xlsx")
            return path
        separator, mark = choose.choice([",.", ";,", "\t."])
        [rows] = sheets.values()
        width = max(map(len, rows)) if choose.random() < 0.5 else 0

        def text(cell):
            return f'"{cell}"' if isinstance(cell, str) else f"{cell:.12g}".replace(".", mark)

        padded = (row + [""] * (width - len(row)) for row in rows)
        path = folder / "table.csv"
        path.write_text("\n".join(separator.join(map(text, row)) for row in padded), "utf-8")
        return path


def follow(advice):
    """The first option that an error offers, with the known table's region for a choice."""
    key, value = re.search(r"`(\w+): ([^`]+)`", advice).groups()
    return {key: value.replace("Sur", "Norte")}


def check(seed, folder):
    writer = Writer(seed)
    path = writer.save(folder)
    options = {"year": 2011} if any(name == "year" for name, *_ in writer.dimensions) else {}
    for _ in range(3):
        try:
            schedule = read_rates(path, ends_history=True, **options)
            break
        except CohortsimError as error:
            assert re.search(r"`\w+: ", str(error)), (seed, str(error))
            options |= follow(str(error))
    else:
        pytest.fail(f"seed {seed}: the advice led to {options}, which is refused too")
    closed = len(WIDTHS)
    assert schedule.starts[: closed + 1].tolist() == EDGES.tolist(), seed
    assert schedule.rates[:closed] == pytest.approx(KNOWN[:closed], rel=1e-6), (seed, options)
    if writer.has_expectancy or writer.kind in ("rates", "counts"):
        assert schedule.rates[closed:] == pytest.approx(KNOWN[closed:], rel=1e-6), seed
    else:
        assert "rate_caution.open_by_law" in {note.key for note in schedule.notes}, seed


@pytest.mark.parametrize("seed", range(25))
def test_a_random_layout(seed, tmp_path):
    check(seed, tmp_path)


@pytest.mark.verify
def test_many_random_layouts(tmp_path):
    for seed in range(25, 400):
        check(seed, tmp_path)
