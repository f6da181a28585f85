"""`python -m benchmarks [SUITE ...]` prints every ratio as one Markdown table."""

import sys
from importlib import import_module

from benchmarks.measuring import Ratio

SUITES = (
    "engines",
    "calendar_time",
    "sweeps",
    "calibration",
    "estimators",
    "regression",
    "laws",
    "rate_files",
    "event_files",
    "commands",
    "first_release",
)


def row(ratio: Ratio) -> str:
    target, outcome = "", ""
    if ratio.at_least is not None:
        target = f"at least {ratio.at_least:g} {ratio.unit}"
    if ratio.at_most is not None:
        target = f"at most {ratio.at_most:g} {ratio.unit}"
    if target:
        outcome = "met" if ratio.met else "**missed**"
    figure = f"{ratio.value:,.0f}" if ratio.value >= 100 else f"{ratio.value:.3g}"
    return f"| {ratio.what} | {figure} {ratio.unit} | {target} | {outcome} | {ratio.detail} |"


def main(suites: list[str]) -> None:
    if unknown := set(suites) - set(SUITES):
        sys.exit(f"No suite named {', '.join(unknown)}. Choose from: {', '.join(SUITES)}.")
    print("| Benchmark | Measured | Target | | Detail |\n|---|---|---|---|---|")
    for suite in suites or SUITES:
        for ratio in import_module(f"benchmarks.{suite}").measure():
            print(row(ratio), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
