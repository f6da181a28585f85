import json

import pydantic
import pytest
from jsonschema import Draft202012Validator

from cohortsim.readers.documents import read_document
from cohortsim.scenario.schema import json_schema
from tests.models import ROOT, SCENARIOS, SHIPPED

SHIPPED_SCHEMA = (ROOT / "cohortsim" / "scenario.schema.json").read_text(encoding="utf-8")
VALIDATOR = Draft202012Validator(json.loads(SHIPPED_SCHEMA))


@pytest.mark.skipif(
    f"pydantic=={pydantic.VERSION}" in (ROOT / "constraints-lowest.txt").read_text().splitlines(),
    reason="`make schema` uses the pydantic of constraints.txt, and each version writes its own",
)
def test_the_shipped_schema_is_current():
    assert json_schema() == SHIPPED_SCHEMA, "Run `make schema`."
    Draft202012Validator.check_schema(VALIDATOR.schema)


@pytest.mark.parametrize("name", SHIPPED)
def test_it_accepts_the_shipped_scenarios(name):
    content = read_document(SCENARIOS / f"{name}.yaml").content
    VALIDATOR.validate(json.loads(json.dumps(content)))


@pytest.mark.parametrize(
    ("size", "event"),
    [(1, {"hazzard": 1}), (1, {"hazard": 1, "scale": -1}), (0, {"hazard": 1}), (1, {"never": 2})],
)
def test_it_catches_mistakes(size, event):
    assert not VALIDATOR.is_valid({"cohort": {"size": size}, "events": {"death": event}})
