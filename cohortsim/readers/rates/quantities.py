"""Which column of a rate file to read, and what its name and the user say that it holds."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.names import listed, matching, names_death, option, plain
from cohortsim.readers.rates import vocabulary as words
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.vocabulary import Quantity, is_usual_name, quantity_of, stem
from cohortsim.readers.tables import cells
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.readers.tables.table import Table

KINDS = ("rates", "probabilities", "survivors", "counts", "all_women")
SCALES = {"per_100": 100, "per_1000": 1000, "per_10000": 10_000, "per_100000": 100_000}
_ALIASES = {
    **{"rate": "rates", "hazard": "rates", "mx": "rates", "events": "counts"},
    **{"probability": "probabilities", "qx": "probabilities", "lx": "survivors"},
}
_KIND_OF_QUANTITY = {
    Quantity.PROBABILITY: "probabilities",
    Quantity.SURVIVORS: "survivors",
    Quantity.COUNT: "counts",
}
_OF_BIRTHS = (
    Quantity.FIRST_BIRTH_RATE,
    Quantity.FERTILITY,
    Quantity.ALL_ORDERS,
    Quantity.ONE_ORDER_ALL_WOMEN,
)
_OF_LIFE_TABLES = (
    Quantity.PROBABILITY,
    Quantity.SURVIVORS,
    Quantity.YEARS_LIVED,
    Quantity.YEARS_TO_LIVE,
    Quantity.EXPECTANCY,
    Quantity.YEARS_LIVED_BY_DYING,
)
_NOT_FIGURES = "|".join(
    [
        *(*words.AGE[:2], words.WIDTH, words.AGE_END, words.YEAR, words.COHORT, words.SEX),
        *(words.COUNTRY, words.VARIANT, "basis|id|.*_id|index|notes?|sheet|table|agestart"),
    ]
)
_BY_ORDER = r"[mql]([0-9])p?x?"


@dataclass(frozen=True)
class Measure:
    """The column to read, and how its figures become rates."""

    column: str
    quantity: Quantity | None
    """What its name, or else the table's title, says that it holds."""
    kind: str
    per: int | None
    """The figures are per this many women. None until something says so."""
    stated_kind: str | None
    """The kind that the user gave, which is not second-guessed."""
    stated: bool
    """The user gave a kind or a scale."""
    subject: str | None
    """`deaths` or `births`, where the file tells."""
    exposure: str | None
    """The column of exposures, if there is one."""

    @property
    def order(self) -> int:
        """The birth order, for which few women are at risk at young ages."""
        order = re.fullmatch(r"[mq]([1-9])p?x?", stem(self.column))
        if order:
            return int(order[1])
        return 1

    @property
    def as_kind(self) -> str:
        """The value of `kind` that gives this reading."""
        if self.per in (None, 1):
            return self.kind
        return f"{self.kind},per_{self.per}"


def choose_measure(
    table: Table, age: str, options: RateOptions, exposure: str | None, notes: list[Note]
) -> Measure:
    """The column that the user names, or else the one that the event most likely needs."""
    stated_kind, per = parse_kind(options.kind)
    candidates = [name for name in figure_columns(table, age) if name != exposure]
    if options.column is not None:
        name = _named_column(table, options.column, candidates)
        if name == age:
            raise CohortsimError(f"column '{name}' holds the ages. {choices_for('', candidates)}")
    elif not candidates:
        raise CohortsimError(
            f"has no column of rates beside its ages. Its columns are: {listed(table.names)}."
        )
    else:
        kind = stated_kind or ("counts" if exposure else None)
        name = _likely_column(table, candidates, kind, options.ends_history)
        is_plain = quantity_of(name) is Quantity.RATE or matching([name], words.VALUE)
        if len(candidates) > 1 and not is_plain:
            notes.append(Note("reading.column", {"column": name}))
    quantity = quantity_of(name) or _quantity_of_unnamed(table, options)
    kind = stated_kind or ("counts" if exposure else _kind_of(name, quantity))
    if per is None and kind != "survivors":
        per = 100 if "%" in name else words.stated_scale(name)
    return Measure(
        column=name,
        quantity=quantity,
        kind=kind,
        per=per,
        stated_kind=stated_kind,
        stated=options.kind is not None,
        subject=_subject(table, name, quantity, candidates),
        exposure=exposure or _exposure_column(table, name),
    )


def parse_kind(kind: str | None) -> tuple[str | None, int | None]:
    """`all_women, per_1000` gives both what the figures are and their scale."""
    given = [word.replace("-", "_") for word in re.split(r"[ ,+]+", (kind or "").lower()) if word]
    given = [_ALIASES.get(word, word) for word in given]
    for word in given:
        if word not in KINDS and word not in SCALES:
            raise CohortsimError(
                f"there is no kind '{word}'. {choices_for(word, [*KINDS, *SCALES])}"
            )
    kinds = [word for word in given if word in KINDS]
    scales = [SCALES[word] for word in given if word in SCALES]
    if len(kinds) > 1 or len(scales) > 1:
        raise CohortsimError(f"the kind '{kind}' says two things. Give one kind and one scale.")
    return next(iter(kinds), None), next(iter(scales), None)


def figure_columns(table: Table, age: str) -> list[str]:
    """The columns that could hold figures. A few bad cells do not rule one out."""
    described = {age, ROW_NAMES, *matching(table.names, _NOT_FIGURES)}
    names = [name for name in table.names if name not in described]
    if len(names) < 2:
        return names
    return [name for name in names if is_usual_name(name) or _is_numeric(table, name)]


def _is_numeric(table: Table, name: str) -> bool:
    sample = table.texts(name).iloc[:: max(1, len(table) // 300)].tolist()
    given = [
        text for text in map(cells.without_flag, sample) if text.lower() not in cells.NO_NUMBER
    ]
    if not given:
        return quantity_of(name) is not None or bool(matching([name], words.VALUE))
    return 3 * sum(map(cells.is_number, given)) > len(given)


def columns_holding(names: list[str], quantity: Quantity) -> list[str]:
    """The columns of one quantity: those with its usual name, if any has it."""
    found = [name for name in names if quantity_of(name) is quantity]
    return [name for name in found if is_usual_name(name)] or found


def _named_column(table: Table, column: str, candidates: list[str]) -> str:
    """The column of that name. `qx` also finds `nqx - probability of dying`, if it is alone."""
    if column in table.names or matching(table.names, re.escape(plain(column))):
        return table.column(column)
    if re.fullmatch(r"n?[mql]_?x", plain(column)):
        quantity = quantity_of(column)
        same = [name for name in candidates if quantity_of(name) is quantity]
        if len(same) == 1 and not re.fullmatch(_BY_ORDER, stem(same[0])):
            return same[0]
    twins = [name for name in candidates if words.PLACE_IN_SHEET.sub("", name) == column]
    if twins:
        raise _several(twins)
    raise CohortsimError(f"has no column '{column}'. {choices_for(column, candidates)}")


def _likely_column(
    table: Table, names: list[str], kind: str | None, ends_history: bool | None
) -> str:
    """The column that suits the use best. Where two suit it as well, the error asks."""
    if len(names) == 1:
        return names[0]
    names = [name for name in names if not is_commutation(table, name)] or names
    names = [name for name in names if not matching([name], words.ERRORS)] or names
    # Bare names come first, so that `qx` is preferred to `mx_upper`.
    usual = [name for name in names if is_usual_name(name)]
    unnamed = matching(names, words.VALUE)
    for among in (usual + unnamed, names):
        for found in _in_order_of_preference(table, among, kind, ends_history):
            if len(found) == 1:
                return found[0]
            if found:
                raise _several(found)
    unknown = [name for name in names if quantity_of(name) is None]
    counts = columns_holding(names, Quantity.COUNT)
    if len(unknown) == 1 and len(counts) < 2:
        # Beside counts it is as likely their exposure, which the next step will ask about.
        return (counts or unknown)[0]
    raise _several(unknown if len(unknown) > 1 else names)


def _in_order_of_preference(
    table: Table, names: list[str], kind: str | None, ends_history: bool | None
) -> list[list[str]]:
    """Groups of columns, from the most likely to hold the wanted figures to the least."""

    def of(quantity: Quantity, *, by_order: bool | None = None) -> list[str]:
        found = [name for name in names if quantity_of(name) is quantity]
        if by_order is None:
            return found
        return [name for name in found if bool(re.fullmatch(_BY_ORDER, stem(name))) == by_order]

    plain_rates = of(Quantity.RATE) or matching(names, words.VALUE)
    first_births = [name for name in names if re.fullmatch("q1x?", stem(name))]
    if kind == "probabilities":
        return [[] if ends_history else first_births, of(Quantity.PROBABILITY), plain_rates]
    if kind == "survivors":
        return [of(Quantity.SURVIVORS), plain_rates]
    if kind == "counts":
        return [of(Quantity.COUNT), plain_rates]
    if kind == "all_women":
        all_women = matching(names, r"(asfr|f)_?1x?|.*all_women.*")
        return [all_women, plain_rates, of(Quantity.FERTILITY)]
    deaths = [of(Quantity.DEATH_RATE)]
    deaths += [of(held, by_order=False) for held in (Quantity.PROBABILITY, Quantity.SURVIVORS)]
    births = [of(Quantity.FIRST_BIRTH_RATE), first_births, of(Quantity.FERTILITY)]
    if ends_history is None and any(deaths) and any(births):
        return [[name for group in deaths + births for name in group]]
    groups = [plain_rates, *(births + deaths if ends_history is False else deaths + births)]
    groups += [of(Quantity.PROBABILITY), of(Quantity.SURVIVORS), of(Quantity.ALL_ORDERS)]
    counts = [name for name in of(Quantity.COUNT) if _exposure_column(table, name)]
    return [*groups, counts if kind is None else []]


def is_commutation(table: Table, name: str) -> bool:
    """An actuary's M(x) is a sum that falls with age, as no death rate does."""
    if quantity_of(name) is not Quantity.DEATH_RATE or "M" not in name or len(table) < 3:
        return False
    head = table.take(np.arange(min(len(table), 40)))
    if not head.holds_numbers(name):
        return False
    values = head.numbers(name)
    return bool(values[0] > 2 and (np.diff(values) <= 0).all())


def _several(names: list[str]) -> CohortsimError:
    shared = {words.PLACE_IN_SHEET.sub("", name) for name in names}
    what = "several columns that could be the rates"
    if len(shared) == 1 and len(names) == 2:
        what = f"two columns named '{shared.pop()}'"
    return CohortsimError(
        f"has {what} ({listed(names)}). Choose one with {option('column', names[0])}."
    )


def _quantity_of_unnamed(table: Table, options: RateOptions) -> Quantity | None:
    """What the title says of figures whose column says nothing, or else the file's name."""
    if table.find("row_column"):  # The Society of Actuaries' tables, saved as CSV.
        return Quantity.PROBABILITY
    if table.find("agedef"):  # Eurostat's fertility, whose births by order are counts.
        if not table.find("ord_brth"):
            return Quantity.ALL_ORDERS
        return Quantity.COUNT
    if quantity := words.quantity_in_title(table.title):
        return quantity
    in_name = set(plain(words.spaced(options.file.stem)).split("_"))
    if in_name & {"qx", "nqx"} and not in_name & {"mx", "nmx", "to", "from", "rates", "tasas"}:
        return Quantity.PROBABILITY
    return None


def _kind_of(name: str, quantity: Quantity | None) -> str:
    if re.fullmatch(r"(asfr|f)_?1p?x?", stem(name)) or "all_women" in plain(name):
        return "all_women"
    return _KIND_OF_QUANTITY.get(quantity or Quantity.RATE, "rates")


def _exposure_column(table: Table, column: str) -> str | None:
    """Beside deaths `Dx`, textbooks write the exposure as `Ex`, `Nx` or `Px`."""
    found = columns_holding(table.names, Quantity.EXPOSURE)
    if not found and re.fullmatch(r"n?Dx", column):
        found = [name for name in table.names if re.fullmatch(r"n?[ENPK]x", name)]
    if len(found) == 1 or (found and is_usual_name(found[0])):
        return found[0]
    return None


def _subject(table: Table, name: str, quantity: Quantity | None, names: list[str]) -> str | None:
    """`deaths` or `births`, by the column's name, the title or the columns beside it."""
    title = plain(table.title)
    if quantity in _OF_BIRTHS or re.fullmatch(_BY_ORDER, stem(name)):
        return "births"
    if re.search("fertility|fecundid", title):
        return "births"
    if names_death(f"{name} {title}") or re.search("life_table|ta(bl|bu|bel)as?_de_vida", title):
        return "deaths"
    in_life_table = any(quantity_of(other) in _OF_LIFE_TABLES for other in names if other != name)
    if in_life_table and quantity in (Quantity.DEATH_RATE, *_OF_LIFE_TABLES):
        return "deaths"
    return None
