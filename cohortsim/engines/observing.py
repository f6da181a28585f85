"""Cut whole lives down to what a study would see of them."""

import numpy as np

from cohortsim.engines.streams import Block
from cohortsim.histories import CENSORED, Episodes
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats


def observe(model: Model, block: Block, lives: Episodes) -> tuple[Episodes, dict[str, Floats]]:
    """Apply delayed entry, loss to follow-up and a survey to whole lives.

    Returns the episodes that are seen, and a column of each woman's potential censoring age if that
    varies.
    """
    observation = model.observation
    if observation.is_complete:
        return lives, {}
    first = np.full(len(block), model.start_age)
    last = np.full(len(block), observation.until)
    if observation.entry:
        first = observation.entry.quantile(block.uniforms("entry"))
    if observation.loss:
        budgets = observation.loss.H(model.start_age) - np.log(block.uniforms("loss"))
        last = np.minimum(last, observation.loss.H_inverse(budgets))
    if observation.interview:
        interview = observation.interview.quantile(block.uniforms("interview"))
        last = np.minimum(last, interview)
        missed = np.isin(lives.event, list(observation.survivors_of))
        missed &= lives.exit <= interview[lives.woman]
        last[lives.woman[missed]] = model.start_age

    entry = np.maximum(lives.entry, first[lives.woman])
    exit_ = np.minimum(lives.exit, last[lives.woman])
    event = np.where(exit_ < lives.exit, np.int8(CENSORED), lives.event)
    is_tied = (lives.entry == lives.exit) & (entry == exit_) & (entry > first[lives.woman])
    is_seen = (entry < exit_) | is_tied  # Fixed waits that end together leave an instant's episode.
    seen = lives._replace(entry=entry, exit=exit_, event=event).rows(is_seen)
    if observation.loss or observation.interview:
        return seen, {"censoring_age": observation.completed(last)}
    return seen, {}
