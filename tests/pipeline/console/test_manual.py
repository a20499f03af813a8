import re
from unittest.mock import Mock

import msgspec
import pytest

from shiftwatch.pipeline.actions.audit import ActionRecord
from shiftwatch.pipeline.console.api import Api
from shiftwatch.pipeline.console.seen_before import RecalledIncident
from shiftwatch.pipeline.console.sensor_list import Sensor
from tests.support.program import ROOT

MANUAL = (ROOT / "docs/console.md").read_text(encoding="utf-8")


def test_the_manual_lists_every_route_and_no_other():
    served = {route.path.replace("{id}", "ID") for route in Api.routes(Mock())} | {"/api/session"}
    assert set(re.findall(r"`(?:GET|POST|DELETE) (/api/[^`?]+)", MANUAL)) == served


@pytest.mark.parametrize(
    ("noun", "record"), [("Incident", RecalledIncident), ("Sensor", Sensor), ("Action", ActionRecord)]
)
def test_a_record_has_the_fields_that_the_manual_promises(noun, record):
    promised = re.findall(r"`(\w+)`", re.search(rf"^\| {noun} \|([^|]+)", MANUAL, re.MULTILINE)[1])
    assert sorted(promised) == sorted(field.encode_name for field in msgspec.structs.fields(record))
