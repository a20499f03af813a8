"""Finds lasting shifts in a few of many sensors, and ignores spikes.

The names in `__all__` are the whole public API. All submodules are internal, and may change in any release.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from shiftwatch.api.method import design, simulate, theory
    from shiftwatch.api.models import Model, fit, load, save, scan
    from shiftwatch.api.results import alarm_table, scores
    from shiftwatch.api.state import State, update
    from shiftwatch.detectors.errors import InputError, ShiftwatchError
    from shiftwatch.detectors.incidents.alarms import Alarm, Suspect
    from shiftwatch.detectors.paper.design import Design
    from shiftwatch.detectors.paper.simulation import Simulation
    from shiftwatch.detectors.paper.theory import Theory

__all__ = [
    "Alarm",
    "Design",
    "InputError",
    "Model",
    "ShiftwatchError",
    "Simulation",
    "State",
    "Suspect",
    "Theory",
    "alarm_table",
    "design",
    "fit",
    "load",
    "save",
    "scan",
    "scores",
    "simulate",
    "theory",
    "update",
]
_MODULES = {
    "shiftwatch.api.method": ("design", "simulate", "theory"),
    "shiftwatch.api.models": ("Model", "fit", "load", "save", "scan"),
    "shiftwatch.api.results": ("alarm_table", "scores"),
    "shiftwatch.api.state": ("State", "update"),
    "shiftwatch.detectors.errors": ("InputError", "ShiftwatchError"),
    "shiftwatch.detectors.incidents.alarms": ("Alarm", "Suspect"),
    "shiftwatch.detectors.paper.design": ("Design",),
    "shiftwatch.detectors.paper.simulation": ("Simulation",),
    "shiftwatch.detectors.paper.theory": ("Theory",),
}

if not _typing.TYPE_CHECKING:
    # The program imports this package too, and `shiftwatch --help` should not wait for numba.
    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return globals().setdefault(name, getattr(_importlib.import_module(module), name))
        raise AttributeError(f"module 'shiftwatch' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
