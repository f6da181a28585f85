"""The lowest versions that we promise, and the idioms that would break on them."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from packaging.requirements import Requirement
from packaging.version import Version

from cohortsim.support.folders import read_csv, write_csv
from cohortsim.support.text_columns import TEXT

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
NEEDED = [
    Requirement(line) for line in [*PROJECT["dependencies"], *EXTRAS["spss"], *EXTRAS["cluster"]]
]
INTEL_MAC = {"sys_platform": "darwin", "platform_machine": "x86_64"}
LINUX = {"sys_platform": "linux", "platform_machine": "x86_64"}
ONLY_PANDAS_3 = re.compile(
    r"""(astype\(|dtype=|select_dtypes\(\[?|dtype == )"str(ing)?"|\bpd\.col\(|\bpandas\.core\b"""
)


def pins(file, machine):
    lines = (ROOT / file).read_text(encoding="utf-8").splitlines()
    pinned = [Requirement(line) for line in lines if line and not line.startswith("#")]
    return {
        each.name.lower(): Version(next(iter(each.specifier)).version)
        for each in pinned
        if each.marker is None or each.marker.evaluate(machine)
    }


def test_the_lowest_constraints_are_the_lowest_bounds():
    bounds = {
        each.name: Version(bound.version)
        for each in NEEDED
        for bound in each.specifier
        if bound.operator == ">="
    }
    lowest = pins("constraints-lowest.txt", LINUX)
    assert {name: lowest.get(name) for name in bounds} == bounds


def test_an_intel_mac_gets_versions_that_have_wheels_for_it():
    pinned = pins("constraints.txt", INTEL_MAC)
    assert pinned["llvmlite"] < Version("0.46")
    for each in NEEDED:
        if each.marker is None or each.marker.evaluate(INTEL_MAC):
            assert pinned[each.name] in each.specifier, each


def test_no_source_relies_on_what_pandas_3_means_by_str():
    """Use `TEXT` and `text_columns`, from `support/text_columns.py`."""
    found = [
        f"{path.relative_to(ROOT)}:{number}"
        for path in (ROOT / "cohortsim").rglob("*.py")
        for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1)
        if ONLY_PANDAS_3.search(line)
    ]
    assert found == []


def test_a_table_comes_back_from_csv_with_every_digit_and_every_gap(tmp_path):
    numbers = np.random.default_rng(1).random(300) * 10.0 ** np.arange(-150, 150)
    names = pd.array(["=1+1", None, "nan", "007", "'quoted"] * 60, dtype=TEXT)
    table = pd.DataFrame({"number": numbers, "name": names, "-other": names})
    write_csv(table, tmp_path / "table.csv")
    again = read_csv(tmp_path / "table.csv", text=["name"])
    pd.testing.assert_frame_equal(again, table, check_exact=True)
