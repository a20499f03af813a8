"""Which changes belong together. One upset that spreads is one incident, and two unrelated faults are two.

A sensor that has changed joins an incident of its kind that goes to the same people, if that is not yet
standing and

    - has a sensor of the same asset. If assets are guessed, it must have grown just before, or be large;
    - has grown just before, and has one of the sensor's peers; or
    - is wide, covers the sensor's asset, and grew within a few ticks of the change.

A faint change also joins a standing incident of its asset. Otherwise its asset gets an incident. If many get
one at once, each team gets a wide one instead. Drift has no sharp onset, so for drift any time fits.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from shiftwatch.detectors.incidents.crossings import Group
from shiftwatch.detectors.incidents.lifecycle import OFF, RECOVERED, SUSPECTED, Incident, is_clear
from shiftwatch.detectors.model.assets import PLANT, Assets
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.reports import DRIFT, SUDDEN, Report
from shiftwatch.detectors.model.scheme import AGAINST_PEERS, Scheme

AT_ONCE_TICKS = 10  # about the spread of the onsets that one step gets on many sensors
_MANY_ASSETS = 5
_WIDE_COUNTS_FOR = 2  # assets
_UPSET_SHARE = 0.1
_PEERS_KEPT = 4_096  # sensors


class Grouping:
    """What the open incidents cover. It follows from their members, so it is not stored."""

    def __init__(self, assets: Assets, scheme: Scheme, policy: AssetPolicy) -> None:
        self._assets, self._policy = assets, policy
        self.peers_of = lru_cache(_PEERS_KEPT)(scheme.peers_of)
        self.sisters_of = lru_cache(_PEERS_KEPT)(scheme.sisters_of)
        self._counts: dict[str, Counter[int]] = defaultdict(Counter)  # of members, by incident and asset
        self._leaning: dict[str, dict[int, list[int]]] = defaultdict(dict)  # the members that use a peer

    def add(self, incident: Incident, sensor: int) -> None:
        self._counts[incident.id][int(self._assets.of_sensor[sensor])] += 1
        for peer in self.peers_of(sensor):
            self._leaning[incident.id].setdefault(peer, []).append(sensor)

    def remove(self, incident: Incident) -> None:
        self._counts.pop(incident.id, None)
        self._leaning.pop(incident.id, None)

    def incident_for(self, group: Group, incidents: Iterable[Incident]) -> Incident | None:
        """The first of the incidents that the group belongs with."""
        kind, onset = group.reports[0].kind, min(report.onset for report in group.reports)
        line = self._assets.lineage(group.asset)
        peers = [peer for report in group.reports for peer in self.peers_of(report.sensor)]
        faint = not is_clear(max(report.w for report in group.reports), self._policy)
        for incident in self._of_its_team(group, incidents):
            since = 0 if kind == DRIFT else onset - incident.joined
            if not any(member.condition in (OFF, SUSPECTED) for member in incident.members.values()):
                continue
            if kind == DRIFT or not incident.standing:
                if (
                    self._shares_asset(incident, group.asset, since)
                    or (incident.wide and incident.asset in line and since <= AT_ONCE_TICKS)
                    or (since <= self._policy.join_ticks and self._is_related(incident, group, peers))
                ):
                    return incident
            elif faint and self._assets.origin != "relations" and group.asset in self._counts[incident.id]:
                return incident
        return None

    def waits_for_upset(self, group: Group, incidents: Iterable[Incident]) -> bool:
        """A drift is not told while a sudden change spreads on its machine."""
        return group.reports[0].kind == DRIFT and any(
            each.kind == SUDDEN and not each.standing and self._shares_asset(each, group.asset, FOREVER)
            for each in incidents
        )

    def route_of(self, group: Group) -> int:
        return int(self._assets.routes[self._assets.of_sensor[group.reports[0].sensor]])

    def overflow_for(self, group: Group, incidents: Iterable[Incident]) -> Incident | None:
        """Once no more incidents may open, each team has one of the whole plant for the rest."""
        return next((each for each in self._of_its_team(group, incidents) if each.asset == PLANT), None)

    def is_elsewhere(self, incident: Incident, group: Group) -> bool:
        """Whether the group is of a machine that the incident does not stand for yet."""
        named = self._assets.origin != "relations"
        return named and not incident.wide and group.asset not in self._counts[incident.id]

    def is_part_of_the_page(self, incident: Incident, group: Group) -> bool:
        """Whether the group began with what has paged, and is faint or one of many."""
        faint = not is_clear(max(report.w for report in group.reports), self._policy)
        later = min(report.onset for report in group.reports) - incident.onset
        return later <= self._policy.join_ticks if faint else incident.wide and later <= AT_ONCE_TICKS

    def echoes_of(self, incident: Incident, sensor: int) -> list[int]:
        """The members that are off only against peers, of which this is one."""
        leaning = self._leaning[incident.id].get(sensor, ())
        return [s for s in leaning if incident.members[s].change & AGAINST_PEERS and _is_off(incident, s)]

    def is_the_cause(self, incident: Incident, group: Group) -> bool:
        """Whether a sensor of the group has moved, and the incident so far has only its echoes."""
        moved = (report.sensor for report in group.reports if not report.change & AGAINST_PEERS)
        return all(member.change & AGAINST_PEERS for member in incident.members.values()) and any(
            sensor in self._leaning[incident.id] for sensor in moved
        )

    def may_be_echo(self, incident: Incident, group: Group) -> bool:
        """Whether all are off only against peers that the incident has, so that it is not clear who moved."""
        return all(
            report.change & AGAINST_PEERS
            and any(_is_off(incident, peer) for peer in self.peers_of(report.sensor))
            for report in group.reports
        )

    def widened(self, groups: Sequence[Group], incidents: Iterable[Incident], tick: int) -> list[Group]:
        """Groups of one kind that are to open incidents, with those of many assets made one for each team."""
        return [own for group in self._widened(groups, incidents, tick) for own in self._by_team(group)]

    def _by_team(self, group: Group) -> Iterator[Group]:
        """A team that has one asset within that of a wide group gets its incident there."""
        assets, teams = self._assets, defaultdict[int, list[Report]](list)
        for report in group.reports:
            teams[int(assets.routes[assets.of_sensor[report.sensor]])].append(report)
        for route, reports in teams.items():
            homes = {int(assets.of_sensor[report.sensor]) for report in reports}
            inside = group.asset in assets.lineage(route) and all(
                route in assets.lineage(home) for home in homes
            )
            yield group._replace(asset=route if inside else group.asset, reports=reports)

    def _of_its_team(self, group: Group, incidents: Iterable[Incident]) -> Iterator[Incident]:
        kind, route, routes = group.reports[0].kind, self.route_of(group), self._assets.routes
        return (each for each in incidents if each.kind == kind and routes[each.route] == route)

    def _widened(self, groups: Sequence[Group], incidents: Iterable[Incident], tick: int) -> list[Group]:
        kind, assets = groups[0].reports[0].kind, self._assets
        below: dict[int, list[Group]] = defaultdict(list)
        for group in groups:
            below[group.asset].append(group)
        earlier: Counter[int] = Counter()
        for incident in incidents:
            if incident.kind == kind and (kind == DRIFT or tick - incident.joined <= AT_ONCE_TICKS):
                earlier.update(assets.lineage(incident.asset)[1:])
        for asset in sorted({each for home in below for each in assets.lineage(home)}, reverse=True):
            here = below[asset]
            weight = earlier[asset] + sum(_WIDE_COUNTS_FOR if group.wide else 1 for group in here)
            guessed = assets.origin == "relations" and any(group.asset == PLANT for group in here)
            # A parent that sees no more than one of its children did leaves the matter to that child.
            if (weight >= _MANY_ASSETS and not (len(here) == 1 and here[0].wide)) or guessed:
                strongest = max(here, key=lambda group: group.statistic / group.threshold)
                reports = [report for group in here for report in group.reports]
                here = [strongest._replace(asset=asset, reports=reports, wide=weight >= _MANY_ASSETS)]
            if asset == PLANT:
                return here
            below[int(assets.parent[asset])] += here
        raise AssertionError("Every asset is in the plant.")

    def _shares_asset(self, incident: Incident, asset: int, since: int) -> bool:
        counts = self._counts[incident.id]
        if self._assets.origin != "relations":
            return asset in counts
        # What begins at about the same time, or in a large upset, may be of one machine.
        off = sum(member.condition is OFF for member in incident.members.values())
        upset = off >= _UPSET_SHARE * self._assets.sizes[PLANT]
        return upset or since <= self._policy.join_ticks or (asset != PLANT and asset in counts)

    def _is_related(self, incident: Incident, group: Group, peers: list[int]) -> bool:
        leaning = self._leaning[incident.id]
        related = [*peers, *(each for report in group.reports for each in leaning.get(report.sensor, ()))]
        return any(_is_off(incident, sensor) for sensor in related)


def _is_off(incident: Incident, sensor: int) -> bool:
    return sensor in incident.members and incident.members[sensor].condition is not RECOVERED
