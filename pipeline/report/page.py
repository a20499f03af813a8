"""A report as one HTML file, which loads nothing and runs no script but ours."""

import base64
import hashlib
import html
import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

import msgspec

from shiftwatch.pipeline.runtime.files import write_whole

ASSETS = files("shiftwatch.pipeline.report") / "assets"
_SHARED_SCRIPTS = (
    "dom.js",
    "words.js",
    "charts.js",
    "trace-chart.js",
    "measure-chart.js",
    "as-drawn.js",
    "frame.js",
    "incident.js",
    "machine.js",
    "sequence.js",
    "seen-before.js",
    "load.js",
    "report.js",
)
_MODULE_SYNTAX = re.compile(r'^import [^;]+ from "[^"]+";\n|^export ', re.MULTILINE)


def write_page(path: Path, title: str, script: str, data: msgspec.Struct, summary: Iterable[str]) -> None:
    """`script` draws `data`. `summary` is for viewers that run no scripts, as a mail's preview."""
    style = _read("vendor/uPlot.min.css") + _read("style.css")
    library = f"/* uPlot\n{_read('vendor/uPlot.LICENSE')}*/\n{_read('vendor/uPlot.iife.min.js')}"
    # A file cannot import from itself, so the modules are joined into one.
    program = "".join(_MODULE_SYNTAX.sub("", _read(name)) for name in (*_SHARED_SCRIPTS, script))
    policy = (
        f"default-src 'none'; img-src data:; style-src {_digest(style)}; "
        f"script-src {_digest(library)} {_digest(program)}"
    )
    payload = msgspec.json.encode(data).decode().replace("<", "\\u003c")
    icon = base64.b64encode((ASSETS / "icon.svg").read_bytes()).decode()
    lines = "".join(f"<p>{html.escape(line)}</p>\n" for line in summary)
    page = f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{html.escape(title)}</title>
<link rel="icon" href="data:image/svg+xml;base64,{icon}">
<style>{style}</style>
</head>
<body>
<main id="page">
<h1>{html.escape(title)}</h1>
{lines}<p>Open this file in a web browser to see its charts.</p>
</main>
<script type="application/json" id="data">{payload}</script>
<script>{library}</script>
<script type="module">{program}</script>
</body>
</html>
"""
    write_whole(path, page.encode())


def _read(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
