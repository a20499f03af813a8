"""A plant whose sensors have awkward names, and a client of a running console."""

import json
import re
import urllib.error
import urllib.parse
import urllib.request
from dataclasses import replace
from functools import cache

import numpy as np

from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.facts import PlantFacts
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.pipeline.learning.fitting import fit_model
from tests.support.generated import GRID, START, Plant, names, normal_running

AWKWARD = (
    '<b>bold</b></script><img src=x onerror="document.title=1">',
    "=1+1;@SUM(A1)",
    "\"quoted\" & 'single' 100%/#?",
    "two\nlines",
)
COUNT = 12
FAULT_ROW = 200


@cache
def awkward_model():
    """All of its sensors are on one machine."""
    values = normal_running(np.random.default_rng(0), 3_000, COUNT)
    baseline = Baseline(AWKWARD + names(COUNT)[len(AWKWARD) :], np.arange(3_000), values)
    return fit_model(baseline, GRID, 1e6, facts=PlantFacts(Assets.of(["<b>unit"] * COUNT, "plant file")))


def shifted_plant(model, shifts, ticks=400, seed=2):
    """The sensors of `shifts`, by number, move at FAULT_ROW and stay."""
    values = normal_running(np.random.default_rng(seed), ticks, len(model.sensors))
    for sensor, shift in shifts.items():
        values[FAULT_ROW:, sensor] += shift
    return Plant(model.sensors, START + np.arange(ticks), values.round(3))


def save_quoted(plant, path):
    """As `Plant.save`, for names that need quotes."""
    names = tuple('"' + name.replace('"', '""') + '"' for name in plant.sensors)
    return replace(plant, sensors=names).save(path)


class Console:
    def __init__(self, deployed, agent, token=None):
        found = deployed.wait_for(
            lambda: re.search(r"Serving (http://127\.0\.0\.1:(\d+)/)", deployed.log(agent))
        )
        self.address, self.port = found[1], int(found[2])
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def fetch(self, path, body=None, expect=200, headers=None):
        headers = self._headers | ({"Content-Type": "application/json"} if body else {}) | (headers or {})
        request = urllib.request.Request(self.address + path, body, headers)
        try:
            response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60)
        except urllib.error.HTTPError as refusal:
            response = refusal
        with response:
            content = response.read()
        assert response.status == expect, content
        return content

    def get(self, route, expect=200, **query):
        return json.loads(self.fetch(f"api/{route}?{urllib.parse.urlencode(query)}", expect=expect))

    def act(self, expect=201, **order):
        return json.loads(self.fetch("api/actions", json.dumps({"by": "test"} | order).encode(), expect))
