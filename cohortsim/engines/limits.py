"""The histories that no engine can finish."""

from cohortsim.errors import CohortsimError

MOST_EPISODES = 2_000


def too_many_episodes() -> CohortsimError:
    """The error for a woman with more than MOST_EPISODES events."""
    return CohortsimError(
        f"A woman has more than {MOST_EPISODES:,} events, which is the limit. Check that the "
        "rates of repeating events are per year, or stop earlier with `observe: {until: AGE}`."
    )


def never_ends() -> CohortsimError:
    """The error for a woman to whom nothing can happen, when no age limit stops her history."""
    return CohortsimError(
        "A woman's history never ends, as her hazard of leaving is zero or nearly so. "
        "Add `observe: {until: AGE}`."
    )
