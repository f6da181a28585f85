"""Short ways to read histories, and to look at them."""

from cohortsim.readers.events.event_file import read_histories
from cohortsim.readers.events.reading_options import ReadingOptions


def read(source, moves=None, start_state=None, **keywords):
    return read_histories(source, ReadingOptions.of(keywords), moves=moves, start_state=start_state)
