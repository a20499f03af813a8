"""Receivers of alarms on this machine, and alarms to send them."""

import json
import re
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from shiftwatch.detectors.incidents.alarms import Alarm, Suspect, derive_id
from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.broker.node import free_ports
from shiftwatch.pipeline.runtime import processes
from tests.support.kafka import wait_for
from tests.support.program import ROOT
from tests.support.programs import program

ODD_NAME = '=<b>"T1"\n\x1b[2J{{ $x }}'


def alarm(event, incident, second, *sensors, model="m", detail=""):
    time = format_time(int(second) * SECOND_US)
    change = event if event in ("silent", "reporting") else "up"
    return Alarm(
        id=derive_id(incident, event, int(second)),
        incident=incident,
        event=event,
        time=time,
        onset=time,
        statistic=30.0,
        threshold=20.0,
        sensors=tuple(Suspect(name, change, 1 / len(sensors)) for name in sensors),
        model=model,
        detail=detail,
    )


def get(url, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=30) as answer:
        return answer.read().decode()


def served_at(deployed, agent):
    return deployed.wait_for(lambda: re.search(r"Serving (http://[^/]+)/", deployed.log(agent)))[1]


def free_port():
    return free_ports(1)[0]


class Hook:
    """A webhook. It answers with `status`; with None, it does not answer. `taken` is what got a 2xx."""

    def __init__(self, status=200, headers=(), tls=None):
        self.status, self.requests, self.taken = status, [], []
        self._closing = threading.Event()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), hook.status
                hook.requests.append(self)
                if status is None:
                    hook._closing.wait()
                    return
                if status < 300:
                    hook.taken.append(body)
                self.send_response(status)
                for header in headers:
                    self.send_header(*header)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"{'https' if tls else 'http'}://{self.address}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def ids(self):
        return [body["id"] for body in self.taken]


class RealAlertmanager:
    """With one of our own configurations, or any at an absolute path. `notify` is the operators' address."""

    def __init__(self, folder, notify, file="alertmanager.yml", pagerduty=False, **others):
        config = (ROOT / "infra/prometheus" / file).read_text().replace("interval: 1m", "interval: 1s")
        config = config.replace("group_wait: 30s", "group_wait: 0s")
        kind = "pagerduty_configs: [{routing_key: k, " if pagerduty else "webhook_configs: [{"
        for name, url in {"operators": notify, **others}.items():
            config = config.replace(f"- name: {name}", f"- name: {name}\n    {kind}url: '{url}'}}]")
        (folder / "alertmanager.yml").write_text(config)
        self._folder, self._address = folder, f"127.0.0.1:{free_port()}"
        self.url = f"http://{self._address}"

    def __enter__(self):
        self._process = processes.start(
            [
                program("alertmanager"),
                f"--config.file={self._folder}/alertmanager.yml",
                f"--storage.path={self._folder}/alertmanager",
                f"--web.listen-address={self._address}",
                "--cluster.listen-address=",
                "--log.level=warn",
            ]
        )
        wait_for(self._ready)
        return self

    def __exit__(self, *_):
        processes.stop(self._process)

    def post(self, bodies):
        for body in bodies:
            headers = {"Content-Type": "application/json"}
            request = urllib.request.Request(f"{self.url}/api/v2/alerts", json.dumps(body).encode(), headers)
            urllib.request.urlopen(request).close()

    def firing(self):
        return json.loads(get(f"{self.url}/api/v2/alerts"))

    def _ready(self):
        assert self._process.poll() is None
        try:
            return get(f"{self.url}/-/ready")
        except OSError:
            return False
