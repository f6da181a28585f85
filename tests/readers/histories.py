"""Short ways to read histories, and to look at them."""

from cohortsim.language import Language
from cohortsim.readers.events.event_file import read_histories
from cohortsim.readers.events.moves import Rules
from cohortsim.readers.events.reading_options import ReadingOptions

MOVES = {"first_birth": (["childless"], "mother"), "death": (None, None)}


def read(source, moves=None, start_state=None, recurring=(), **keywords):
    data = read_histories(source, ReadingOptions.of(keywords), Rules(moves, start_state, recurring))
    assert all(Language("es").note(note) != str(note) for note in (*data.notes, *data.cautions))
    return data


def rows(data, columns=("id", "state", "entry", "exit", "event")):
    table = data.episodes[list(columns)].astype(object)
    return [tuple(row) for row in table.where(table.notna(), None).to_numpy()]


def column(data, name):
    return [value for (value,) in rows(data, [name])]


def ages_at(data, event):
    return data.episodes.loc[data.episodes["event"] == event, "exit"].tolist()


def cautions(data):
    return [note.key.removeprefix("events.") for note in data.cautions]


def notes(data):
    return [note.key.removeprefix("events.") for note in data.notes]
