"""Each woman's wait for the first time of one event, in the form that estimators take."""

from cohortsim.analysis.tallies.cells import outcomes_of
from cohortsim.analysis.tallies.reported import as_analysed
from cohortsim.analysis.tallies.steps import roles_of, until_first
from cohortsim.histories import Lives
from cohortsim.model.course import Model
from cohortsim.model.graph import Status
from cohortsim.model.questions import first_of
from cohortsim.support.arrays import Floats, Ints


def waits_for(model: Model, lives: Lives, event: int) -> tuple[Ints, Floats, Ints, Floats | None]:
    """For each woman who waits for `event`: who, until when, with what Status, and from when."""
    episodes = as_analysed(model, lives).rows(until_first(lives.episodes, event))
    outcome = outcomes_of(model).index[episodes.state, episodes.event + 1]
    role = roles_of(model, first_of(model, event))[outcome]
    last = role < Status.WAITING
    woman = episodes.woman[last]
    entry = episodes.entry[episodes.woman.searchsorted(woman)] if model.observation.entry else None
    return woman, episodes.exit[last], role[last], entry
