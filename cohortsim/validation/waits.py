"""Check that each fixed wait ends exactly when it is due."""

from __future__ import annotations

import numpy as np

from cohortsim.language import Note
from cohortsim.model.multistate_model import Risk
from cohortsim.model.transition_hazards import SAME_MOMENT
from cohortsim.support.arrays import Flags, Floats
from cohortsim.validation.records import Records
from cohortsim.validation.verdict import FAILED, NOT_CHECKED, PASSED, Check

EXACT_AGES = 100 * SAME_MOMENT
"""How far from its due age a simulated wait may end. Each tie can move it by SAME_MOMENT."""

_FAULTS = ("early", "overdue", "misplaced", "out_of_turn")
_TIMED, _YEARS = len(_FAULTS), len(_FAULTS) + 1


def wait_counts(records: Records, risk: Risk, tolerance: float) -> Floats:
    """Set a fixed wait against her clock, to within `tolerance` years.

    Returns:
        By replicate: the number of each of _FAULTS, then the number of waits that were seen from
        beginning to end, and their years in all.
    """
    lives = records.lives
    episodes = lives.episodes
    assert risk.wait is not None
    waited = _years_waited(records, risk)
    is_waiting = np.isin(episodes.state, list(risk.hazards))
    happened = episodes.event == risk.event

    # Where its beginning was not seen, a wait has lasted at least as long as her record.
    on_record = episodes.exit - episodes.entry[records.unbroken_from]
    at_least = np.where(np.isnan(waited), on_record, waited)
    overdue = is_waiting & (at_least > risk.wait + tolerance)
    was_overdue = np.roll(overdue, 1) & (at_least > episodes.exit - episodes.entry)
    was_overdue &= records.unbroken_from < np.arange(len(overdue))
    is_due = abs(waited - risk.wait) <= tolerance
    faults = [
        happened & (waited < risk.wait - tolerance),
        overdue & ~was_overdue,
        happened & ~is_waiting,
        is_due & _loses_a_tie(records, risk),
    ]
    timed = happened & np.isfinite(waited)
    held_up = [change.woman for change in lives.adjustments if change.event == risk.name]
    counted = ~np.isin(episodes.woman, held_up)

    counts = np.zeros((lives.replicates, _YEARS + 1))
    for column, flags in enumerate([*faults, timed]):
        counts[:, column] = np.bincount(records.replicate[flags & counted], None, lives.replicates)
    counts[:, _YEARS] = np.bincount(
        records.replicate, np.where(timed & counted, waited, 0), len(counts)
    )
    return counts


def _years_waited(records: Records, risk: Risk) -> Floats:
    """Find the years on a wait's clock at the end of each episode, or NaN if that is unknown."""
    [clock] = risk.clocks
    return records.lives.episodes.exit - records.entered(clock)


def _loses_a_tie(records: Records, risk: Risk) -> Flags:
    """Mark where a wait is ruled out by one that is listed later, and was due no sooner.

    Only waits on one clock are compared, as they tie however the ages were saved.
    """
    risks = records.model.risks
    episodes = records.lives.episodes
    assert risk.wait is not None
    loses = np.zeros(len(episodes.event), bool)
    for later in risks[risks.index(risk) + 1 :]:
        if later.wait is None or later.clocks != risk.clocks:
            continue
        if later.wait + SAME_MOMENT / 2 > risk.wait:
            ruling_out = [
                state
                for state, target in later.targets.items()
                if state in risk.hazards and target not in risk.hazards
            ]
            loses |= (episodes.event == later.event) & np.isin(episodes.state, ruling_out)
    return loses


def faulty_waits(counts: Floats) -> Floats:
    """Count what went wrong with a wait, by replicate."""
    return counts[:, : len(_FAULTS)].sum(axis=1)


def timed_waits(counts: Floats) -> Floats:
    """Count the waits that were seen from beginning to end, by replicate."""
    return counts[:, _TIMED]


def check_of_wait(name: str, counts: Floats, risk: Risk, tolerance: float) -> Check:
    """Give the check of a wait in the first replicate."""
    faults = float(faulty_waits(counts)[0])
    timed = float(timed_waits(counts)[0])
    if not (faults or timed):
        return Check(name, "fixed_wait", NOT_CHECKED, detail=(Note("unchecked.too_few"),))
    detail = [Note("wait.due", {"years": risk.wait})]
    if not faults:
        detail.append(Note("wait.on_time", {"observed": timed}))
        if tolerance > EXACT_AGES:
            detail.append(Note("wait.tolerance", {"years": tolerance}))
        return Check(name, "fixed_wait", PASSED, observed=0.0, detail=tuple(detail))
    for fault, count in zip(_FAULTS, counts[0].tolist(), strict=False):
        if count:
            detail.append(Note(f"wait.{fault}", {"observed": count}))
    if timed:
        detail.append(Note("wait.mean", {"years": float(counts[0, _YEARS] / timed)}))
    return Check(name, "fixed_wait", FAILED, 0.0, faults, 0.0, detail=tuple(detail))
