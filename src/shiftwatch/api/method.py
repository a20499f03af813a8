"""The paper's method without any data: its theory, its design and its simulation."""

from datetime import timedelta
from typing import Any, TypedDict, Unpack

from shiftwatch.api.times import duration_text, tick_length_us
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.paper.design import Design
from shiftwatch.detectors.paper.design import design as design_scheme
from shiftwatch.detectors.paper.method import Method
from shiftwatch.detectors.paper.settings import PaperSettings
from shiftwatch.detectors.paper.simulation import DEFAULT_RUNS, Simulation
from shiftwatch.detectors.paper.simulation import simulate as simulate_scheme
from shiftwatch.detectors.paper.theory import Theory
from shiftwatch.detectors.times import false_alarm_ticks


class PaperOptions(TypedDict, total=False):
    """The keywords that choose within the paper's scheme. They are named after the command line's flags."""

    rule: str
    alpha: float | None
    d: float | None
    r: int | None
    p0: float | None
    family: str | tuple[Any, ...]
    shift: float
    outliers: float | None


def paper_settings(options: PaperOptions) -> PaperSettings:
    if unknown := options.keys() - PaperOptions.__optional_keys__:
        raise TypeError(
            f"There is no keyword {min(unknown)!r}. "
            f"The paper's scheme takes {', '.join(PaperOptions.__annotations__)}."
        )
    if isinstance(options.get("family"), list):
        options = {**options, "family": tuple(options["family"])}
    if isinstance(options.get("family"), tuple) and "shift" in options:
        raise InputError("The second distribution in family already holds the shift. Leave shift out.")
    return PaperSettings(**options)


def design(
    streams: int,
    affected: int,
    false_alarm_every: float | str | timedelta,
    *,
    tick: str | timedelta = "1s",
    **scheme: Unpack[PaperOptions],
) -> Design:
    """Choose α, d and a calibrated threshold for `streams` sensors, of which a fault shifts `affected`.

    `false_alarm_every` is a number of ticks, or a duration such as "30d".

    >>> import shiftwatch
    >>> plan = shiftwatch.design(100, 10, 5000, alpha=0.51)
    >>> round(plan.threshold, 1), round(plan.threshold_bound, 1), round(plan.delay_ticks)
    (8.7, 15.1, 9)
    """
    ticks = false_alarm_ticks(duration_text(false_alarm_every, "false_alarm_every"), tick_length_us(tick))
    return design_scheme(streams, affected, ticks, paper_settings(scheme))


def simulate(
    streams: int,
    affected: int,
    threshold: float,
    *,
    runs: int = DEFAULT_RUNS,
    seed: int = 0,
    max_ticks: int | None = None,
    **scheme: Unpack[PaperOptions],
) -> Simulation:
    """Measure the delay when `affected` sensors shift, or with 0 of them the mean time to a false alarm.

    >>> import shiftwatch
    >>> delay = shiftwatch.simulate(100, 10, threshold=8.5, alpha=0.51, d=0.8915)
    >>> round(delay.mean), delay.censored
    (9, 0)
    """
    return simulate_scheme(streams, affected, threshold, paper_settings(scheme), runs, seed, max_ticks)


def theory(
    alpha: float | None = None, *, family: str | tuple[Any, ...] = "normal", shift: float | None = None
) -> Theory:
    """The constants and bounds of Zhang, Mei and Shi (arXiv:1906.02265), by default at the best α.

    >>> import shiftwatch
    >>> constants = shiftwatch.theory(alpha=0.51)
    >>> round(constants.lambda_, 4), round(constants.breakdown, 4)
    (2.6291, 0.2334)
    """
    options = PaperOptions(alpha=alpha, family=family)
    if shift is not None:
        options["shift"] = shift
    return Method.of(paper_settings(options), 1, 1).theory
