"""What to know of a calibration before quoting its figures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from cohortsim.language import Note
from cohortsim.readers.rates.schedule import is_caution
from cohortsim.scenario.calibration_keys import Calibrate, Found, FoundTarget
from cohortsim.scenario.checking import under
from cohortsim.scenario.schedules import stored_notes

_MANY_ERRORS = 4.0
_LARGE_SHARE = 0.05
_LARGE_SHARE_BY_AGE = 0.1  # Figures by age are noisier.


def cautions_on_calibration(
    calibrate: Calibrate, found: Found | None, changed_keys: Sequence[str]
) -> Iterator[Note]:
    """Point out keys that were set in vain, doubts over the targets' files, and a poor fit."""
    for key in calibrate.adjust:
        if key in changed_keys:
            yield Note("calibration.only_a_start", {"key": key})
    for name, target in calibrate.targets.items():
        with under("calibrate", "targets", name):
            yield from filter(is_caution, stored_notes(target))
    if found is None:
        return
    if found.women:
        yield Note("calibration.simulated", {"size": found.women})
    for name, count in found.left_out.items():
        yield Note("calibration.left_out", {"measure": name, "count": count})
    for name, value in found.rescaled.items():
        yield Note("calibration.rescaled", {"measure": name, "value": value})
    for each in found.keys:
        if each.is_at_limit:
            yield Note("calibration.at_limit", {"key": each.key, "value": each.value})
    if found.is_fit:
        yield from _poor_fits(found.targets)


def _poor_fits(targets: Sequence[FoundTarget]) -> Iterator[Note]:
    """Name each target that is missed by many of its errors or, without any, by much of itself."""
    by_measure: dict[str, list[FoundTarget]] = {}
    for target in targets:
        by_measure.setdefault(target.measure, []).append(target)
    for measure, numbers in by_measure.items():
        size = max(abs(number.target) for number in numbers) or 1.0
        share = _LARGE_SHARE if numbers[0].age is None else _LARGE_SHARE_BY_AGE
        misses = []
        for number in numbers:
            allowed = share * size
            if number.se:
                allowed = _MANY_ERRORS * number.se
            misses.append(abs(number.target - number.reached) / allowed)
        if max(misses) <= 1:
            continue
        worst = numbers[misses.index(max(misses))]
        values = {"measure": measure, "target": worst.target, "reached": worst.reached}
        if worst.age is None:
            yield Note("calibration.missed", values)
        else:
            yield Note("calibration.missed_at", {**values, "age": worst.age})
