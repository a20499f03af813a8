"""Finds the assets whose shrinkage sum reaches its threshold, over the sensors that no incident holds."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from shiftwatch.detectors.model.assets import PLANT, Assets
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.reports import Report

_MACHINE_SHARE = 0.25  # of a parent's sum: an asset with so much has a fault of its own
_EXPLAINED_SHARE = 0.75
_LEAST_SHARE_OF_LEADER = 0.2  # a sensor with less is likely there by chance


class Group(NamedTuple):
    """Sensors of one asset that have changed, and the test that says so."""

    asset: int
    reports: list[Report]
    statistic: float
    threshold: float
    wide: bool = False


def crossings(
    reports: Sequence[Report], plant_statistic: float, assets: Assets, policy: AssetPolicy
) -> Iterator[Group]:
    """From the smallest assets up. `reports` and `plant_statistic` are of free sensors, at one tick."""
    lines = {report.sensor: assets.lineage(int(assets.of_sensor[report.sensor])) for report in reports}
    below: dict[int, list[Report]] = defaultdict(list)
    for report in reports:
        for asset in lines[report.sensor]:
            if report.w > policy.d[asset]:
                below[asset].append(report)
    taken: set[int] = set()
    for asset in sorted(below, reverse=True):
        d, everyone = float(policy.d[asset]), below[asset]
        threshold = policy.threshold if asset == PLANT else float(policy.thresholds[asset])
        while free := [report for report in everyone if report.sensor not in taken]:
            statistic = sum(report.w - d for report in free)
            if asset == PLANT:
                statistic = plant_statistic - sum(r.w - d for r in everyone if r.sensor in taken)
            if statistic < threshold:
                break
            # Of a sum that is spread over several teams, each that has much of it gets an incident.
            teams: Counter[int] = Counter()
            for report in free:
                teams[int(assets.routes[lines[report.sensor][0]])] += round((report.w - d) * 1e6)
            leader, wide = _home(free, d, lines)
            most = max(teams.values())
            for route in (
                [each for each in teams if 2 * teams[each] >= most] if wide else [assets.routes[leader]]
            ):
                own = [report for report in free if assets.routes[lines[report.sensor][0]] == route]
                home, spread = _home(own, d, lines) if wide else (leader, False)
                inside = [report for report in own if home in lines[report.sensor][: None if spread else 1]]
                least = _LEAST_SHARE_OF_LEADER * max(report.w - d for report in inside)
                kind = max(inside, key=lambda report: report.w).kind
                named = [report._replace(kind=kind) for report in inside if report.w - d >= least]
                taken.update(report.sensor for report in inside)
                yield Group(home, named, statistic, threshold, spread)


def _home(reports: list[Report], d: float, lines: dict[int, list[int]]) -> tuple[int, bool]:
    """The smallest asset that explains a sum, and whether the sum is spread over its children."""
    own: Counter[int] = Counter()
    below: Counter[int] = Counter()
    for report in reports:
        score = round((report.w - d) * 1e6)
        own[lines[report.sensor][0]] += score
        below.update(dict.fromkeys(lines[report.sensor], score))
    ((leader, most),) = own.most_common(1)
    if most >= _MACHINE_SHARE * below[PLANT]:
        return leader, False
    return max(asset for asset, score in below.items() if score >= _EXPLAINED_SHARE * below[PLANT]), True
