"""The histories that no engine can finish."""

from cohortsim.errors import CohortsimError

MOST_EPISODES = 2_000


def too_many_episodes() -> CohortsimError:
    return CohortsimError(
        f"A woman has more than {MOST_EPISODES:,} events, which is the limit. Check that the "
        "rates of repeating events are per year, or stop earlier with `observe: {until: AGE}`."
    )


def never_ends() -> CohortsimError:
    return CohortsimError(
        "A woman's history never ends, as her hazard of leaving is zero or nearly so. "
        "Add `observe: {until: AGE}`."
    )
