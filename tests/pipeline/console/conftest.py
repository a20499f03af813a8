"""A plant of lines and machines, watched by two replicas behind a proxy, with one browser signed in."""

import os
import threading

import pytest

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.pipeline.agents.replay import Replay
from tests.support.browser import chromium
from tests.support.console import Console
from tests.support.deployment import Deployed
from tests.support.generated import START
from tests.support.lines import Lines, lines_model
from tests.support.proxy import proxy_of


class Site:
    """Its time only runs when a test says so. Each test breaks machines of its own."""

    TOKEN = "0123456789abcdef"

    def __init__(self, deployed, consoles, proxy, browser, model):
        self.deployed, self.consoles, self.proxy, self.browser = deployed, consoles, proxy, browser
        self.lines, self.row = Lines(model, 6_000), 0

    def shift(self, prefix, size):
        self.lines.add(prefix, size, self.row)
        return self

    def run(self, rows, days_ago=0):
        """Returns once every replica knows all that came of them."""
        start, self.row = self.row, self.row + rows
        ticks = self.lines.block.ticks - Lines.START + START - days_ago * 86_400
        block = TickBlock(ticks[start : self.row], self.lines.values[start : self.row])
        Replay(self.deployed.deployment, lambda _: iter([block]), None).run(threading.Event(), lambda _: None)
        alarms = self.deployed.alarms_until(int(block.ticks[-1]))
        count = sum(alarm.event in INCIDENT_EVENTS for alarm in alarms)

        def knows(console):
            return sum(len(each["events"]) for each in console.get("incidents")["items"]) == count

        self.deployed.wait_for(lambda: all(map(knows, self.consoles)))
        return self

    def incident(self, asset):
        return self.consoles[0].get("incidents", asset=asset)["items"][0]

    def open(self, place):
        self.browser.open(f"{self.proxy.address}#/{place}")
        return self.browser

    def actions(self):
        return self.deployed.deployment.read_actions()


@pytest.fixture(scope="module")
def site(bootstrap, tmp_path_factory):
    model, environment = lines_model("paper"), os.environ | {"SHIFTWATCH_TOKEN": Site.TOKEN}
    with Deployed(bootstrap, tmp_path_factory.mktemp("site"), model, "--partitions=2") as deployed:
        deployed.start("local")
        agents = [deployed.start("global", "--port=0", env=environment) for _ in range(2)]
        consoles = [Console(deployed, agent, Site.TOKEN) for agent in agents]
        with proxy_of(*(console.port for console in consoles)) as proxy, chromium() as browser:
            site = Site(deployed, consoles, proxy, browser, model).run(10, days_ago=3).run(140)
            site.open("").find("input[type=password]").send_keys(f"{Site.TOKEN}\n")
            browser.find("h1", "No shift")
            browser.driver.execute_script("localStorage.setItem('shiftwatch.by', 'Kim')")
            yield site
