"""The plant scheme in plain Python, from one residual to its departures. `docs/detector.md` has the formulas.

All levels are in spreads. The kernels add what several residuals of a sensor, gaps, rounding, stuck readings
and operators' answers bring; `test_reference.py` holds them to this.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

from shiftwatch.detectors.plant.indicators import (
    HIGHEST,
    INDICATORS,
    LEVEL,
    LOWEST,
    MEAN,
    QUICK_LEVEL,
    QUICK_SCATTER,
    RANGE,
    ROUGHNESS,
    SCATTER,
    STEP,
)
from shiftwatch.detectors.plant.tables import NO_LIMIT
from shiftwatch.detectors.plant.tuning import TUNING as T


def clip(x, low, high):
    return min(max(x, low), high)


def increment(u):
    """The paper's Y, as the odd polynomial that is ±1 and flat at u = ±1."""
    u = clip(u, -1, 1)
    return T.linear * u + (2.5 - 2 * T.linear) * u**3 + (T.linear - 1.5) * u**5


def chord_log(x):
    fraction, power = math.frexp(x)
    return (power + 2 * fraction - 2) * math.log(2)


class Cusum:
    """One indicator. Its `limits`, `widths` and `furthest` are by side: +1 and −1."""

    def __init__(self, row, tail, centre, up, down, up_per_width, down_per_width, most):
        self.row, self.of, self.tail, self.centre, self.most = row, INDICATORS[row], tail, centre, most
        self.limits, self.widths = {1: up, -1: down}, {1: 1 / up_per_width, -1: 1 / down_per_width}
        self.furthest = {1: tail.up, -1: tail.down}
        self.w = self.value = self.onset = 0
        self.level = self.start = self.doubt = 0.0  # of a step

    def weigh(self, tick, x, slack):
        x, old = x - self.centre, self.w
        rise, fall = (
            max(side * old, 0) + self.most * increment((side * x - limit - slack[side]) / self.widths[side])
            for side, limit in self.limits.items()
        )
        self.w, self.value = max(rise, 0) if rise >= fall else -max(fall, 0), x
        if old * self.w <= 0 or abs(self.w) > 3 * abs(old) + self.most / 2:
            self.onset = tick

    def weigh_step(self, tick, x, mean, slack):
        old, rate = self.w, T.block_rate if self.of.scale else T.recent_rate
        self.weigh(tick, x - self.level, {side: slack[side] + self.doubt for side in slack})
        self.start = self.level if old * self.w <= 0 else self.start
        self.level += rate * (mean - self.level)
        self.doubt *= 1 - rate

    def band(self, towards):
        side = 1 if towards > 0 else -1
        return self.furthest[side] if self.furthest[side] > self.limits[side] else self.limits[side]


@dataclass
class Departure:
    cusum: Cusum  # that follows it
    home: float
    size: float
    peak: float
    took: float  # readings, to be found
    context: float  # the expected value while it shows ...
    reach: float = 0.0  # ... and how much that varies
    weight: float = 0.0
    blocks: int = 1
    returning: float = 0.0
    rough: float = 0.0  # of a scatter
    before: float = 0.0  # the size that a shift had before its latest step ...
    steps: float = 0.0  # ... and the sum of its steps
    furthest: float = 0.0
    wanders: bool = False

    def may_show(self, expected, reaches):
        size = self.rough if self.cusum.of.aspect == SCATTER else self.size
        return abs(expected - self.context) <= max(T.near * abs(size), reaches * self.reach)


class Detector:
    """`shape` has the fields of `layout.SHAPE`."""

    def __init__(self, shape, tails, limits):
        self.shape = shape
        self.cusums = [Cusum(row, *each) for row, each in enumerate(zip(tails, *limits.T, strict=True))]
        self.steps = [each for each in self.cusums if each.of.aspect == STEP]
        self.blocks = [[] for _ in range(self.cusums[-1].of.scale)]  # the (value, roughness) that each has
        self.last = deque([0.0] * 5, 5)
        self.median = self.clean = self.held = self.settled = self.seen = 0
        self.away = {}  # by way: "shift", "scatter" or "drift"

    def take(self, tick, x, expected):
        roughness, self.expected, self.seen = self.score(x), expected, self.seen + 1
        if self.seen == 4:  # the first readings have filled the median, and may lie anywhere
            for step in self.steps:
                step.doubt = min(abs(self.held) + self.shape.noise, self.shape.wander)
            if self.shape.memory >= T.wandering_memory:
                self.settled = clip(self.held, -self.shape.wander, self.shape.wander)
        if self.seen <= 4:
            return
        self.settled += self.shape.settles * (self.held - self.settled)
        closed = self.weigh(tick, roughness)
        for way in ("shift", "scatter", "drift"):
            if way in self.away and self.is_back(self.away[way], closed):
                self.end(way, None)
        if enough := [each for each in self.cusums if abs(each.w) >= self.shape.found_w]:
            cusum = min(enough, key=lambda each: (STEP, LEVEL, SCATTER).index(each.of.aspect))
            self.find(cusum, tick + 1 - cusum.onset)

    # Scores and evidence

    def score(self, x):
        """Take spikes out, and return the reading's roughness."""
        self.last.append(x)
        gate, middle, (*_, x2, x1, _) = T.gate * self.shape.noise, median(self.last), self.last

        def nearer(one, other):
            return one if abs(one - self.held) < abs(other - self.held) else other

        clean = nearer(x, middle) if abs(x - middle) > gate else x
        self.held = nearer(clean, self.clean) if abs(middle - self.median) > gate else clean
        self.clean, self.median = clean, middle
        strides = min(abs(x - x1), abs(x - 2 * x1 + x2)) / self.shape.stride
        return chord_log(min(strides, T.rough_ceiling) + T.rough_floor)

    def weigh(self, tick, roughness):
        """Return the scales at which a block has closed."""
        closed, block, slack = [], [(self.held, roughness)], self.slack()
        for scale in range(len(self.blocks) + 1):
            if (tick + 1) % 4**scale:
                break
            if scale:
                gathered = self.blocks[scale - 1]
                full = len(gathered) >= T.full_block * 4**scale
                block, self.blocks[scale - 1] = (gathered, []) if full else ([], gathered)
            if not block:
                continue
            closed.append(scale)
            if scale < len(self.blocks):
                self.blocks[scale] += block
            values, began = [value for value, _ in block], tick + 1 - 4**scale
            mean = sum(values) / len(values)
            statistics = {
                MEAN: mean if scale else self.clean,
                ROUGHNESS: sum(rough for _, rough in block) / len(block),
                LOWEST: min(values),
                HIGHEST: max(values),
                RANGE: chord_log((max(values) - min(values)) / self.shape.stride + T.range_floor),
            }
            for cusum in (each for each in self.cusums if each.of.scale == scale):
                if cusum.of.aspect == STEP:
                    cusum.weigh_step(began, statistics[MEAN], mean, slack[STEP])
                else:
                    cusum.weigh(began, statistics[cusum.of.statistic], slack[cusum.of.aspect])
        return closed

    def slack(self):
        """The limits take in each departure, so that only a further change is a finding."""
        level, scatter, noise = {1: 0, -1: 0}, {1: 0, -1: 0}, 0
        for way, each in self.away.items():
            if way != "scatter":
                further = T.unsettled if way == "shift" else T.further
                ends = each.home + each.peak, each.home + further * each.peak
                level = {side: max(level[side], *(side * end for end in ends)) for side in level}
            elif each.peak > 0:
                scatter[1], noise = T.further * each.peak, T.noise_reach * each.rough
            else:
                scatter[-1] = -2 * T.further * each.peak
                level = {side: max(level[side], self.cusums[QUICK_LEVEL].furthest[side]) for side in level}
        level = {side: level[side] + noise for side in level}
        return {LEVEL: level, STEP: {1: noise, -1: noise}, SCATTER: scatter}

    # Findings

    def find(self, cusum, took):
        _, x4, x3, x2, x1 = self.last
        strides = x1 - x2, x2 - x3, x3 - x4
        rough = median(map(abs, strides)) if min(strides[0] * strides[1], strides[1] * strides[2]) < 0 else 0
        value, roughest = cusum.value, self.cusums[QUICK_SCATTER].band(1)
        zigzags = roughest < NO_LIMIT / 2 and rough > max(T.near * abs(value), 3 * self.shape.stride)
        level = self.level_of(cusum).value
        if cusum.of.aspect == SCATTER:
            self.find_scatter(cusum, value, rough, took)
        elif zigzags:
            self.find_scatter(self.cusums[QUICK_SCATTER], clip(roughest, 1, 3), rough, took)
        elif (way := self.find_level(cusum, took)) == "ended":
            self.end("shift", cusum)
            return
        elif way == "drift":
            self.start_again(settles=False)
            return
        else:
            self.settled = level
        self.start_again(settles=True, moved=True)

    def level_of(self, cusum):
        return next(each for each in self.cusums if each.of.scale == cusum.of.scale)

    def find_scatter(self, cusum, size, rough, took):
        rough, shift = max(rough, self.shape.stride * (size > 0)), self.away.get("shift")
        if size > 0 and shift and shift.blocks < 4 * T.arriving and abs(shift.size) < T.noise_reach * rough:
            del self.away["shift"]  # it was this scatter
        self.depart("scatter", cusum, 0, size, took).rough = rough

    def find_level(self, cusum, took):
        """Return the way that it concerns, or that it has ended a shift."""
        shift, start, steps = self.away.get("shift"), self.settled, cusum.of.aspect == STEP
        if steps:
            start, cusum = cusum.start - self.level_of(cusum).centre, self.level_of(cusum)
        new, normal = cusum.value, cusum.band(cusum.value - start)
        if cusum.most <= T.faint_step:  # one reading would be mostly noise
            new, normal = median(list(self.last)[-3:]), min(normal, 2)
        if not steps and not cusum.of.scale and took * T.recent_rate >= 1:
            new = self.steps[0].level
        step = new - start
        if not steps:
            base = shift.home + shift.peak if shift else 0
            moving = shift and shift.blocks * shift.cusum.of.readings * self.shape.settles < 4
            sharp = abs(step) * min(1 + took * self.shape.settles, 1.5) >= abs(new - base) / 2
            if not (sharp or moving):
                self.depart("drift", cusum, base, new - base, took)
                return "drift"
        elif shift:
            off, undone = new - shift.home, abs(shift.steps + step) < min(T.near * abs(shift.steps), normal)
            if undone or abs(off) < min(T.near * abs(shift.size), normal):
                reaches = 2.5 if abs(shift.size) > T.near * shift.furthest else 1
                return "ended" if shift.may_show(self.expected, reaches) else "shift"
            if off * shift.size < 0 and abs(off) < min(abs(shift.size), T.further * normal):
                return "shift"  # it is about home, which will be confirmed

        if shift:
            home, wanders, total = shift.home, shift.wanders, shift.steps + step
        else:
            strayed = abs(start) > cusum.furthest[1 if start > 0 else -1]
            beyond = cusum.furthest[-1 if start > 0 else 1] / 2
            mends = steps and strayed and -beyond < new * math.copysign(1, start) < abs(start)
            wanders = steps and self.shape.memory >= T.wandering_memory
            home = start if wanders or "drift" in self.away else 0
            if mends or abs(new - home) < T.near * abs(step):
                return "shift"
            total = new - home
        shift = self.depart("shift", cusum, home, new - home, took)
        shift.steps, shift.wanders = total, wanders
        return "shift"

    def depart(self, way, cusum, home, size, took):
        new = Departure(cusum, home, size, size, took, self.expected)
        if old := self.away.get(way):
            new.context, new.reach, new.weight, new.before = old.context, old.reach, old.weight, old.size
        new.furthest = max(abs(size), old.furthest if old else 0)
        self.away[way] = new
        return new

    # Departures

    def is_back(self, away, closed):
        """Follow a departure through its indicator's latest block. All is counted from home to the fault."""
        cusum, found_w, side = away.cusum, self.shape.found_w, 1 if away.peak > 0 else -1
        away.rough += T.recent_rate / 2 * (abs(self.last[-1] - self.last[-2]) - away.rough)
        if cusum.of.scale not in closed:
            return False
        off = latest = side * (cusum.value - away.home)
        if not cusum.of.scale:
            off, latest = off + side * (self.held - self.clean), off + side * (self.last[-1] - self.clean)
        least = self.shape.keenest if cusum.of.statistic == MEAN else cusum.limits[side]
        size = max(side * away.size, min(side * away.peak, T.further * least))
        halfway, readings = min(size / 2, cusum.band(side)), cusum.of.readings
        if away.wanders:
            lost = min(away.blocks / (T.wandered * cusum.tail.memory), 1)
            halfway = max(halfway, math.sqrt(lost) * (cusum.furthest[side] - side * away.home))

        shows = away.may_show(self.expected, 1)
        if min(off, latest) > halfway:
            away.weight += min(off, size)
            share = clip(min(off, size) / away.weight, T.size_rate / 4 * readings, 1)
            away.context += share * (self.expected - away.context)
            away.reach += share * (abs(self.expected - away.context) - away.reach)
        elif not shows:
            return False

        likelihood = size / (cusum.tail.usual**2 * cusum.tail.memory)
        least_readings = away.took * (T.resting_haste if self.shape.rests else T.haste)
        slowest, fastest = (found_w * readings / (n * halfway) for n in (T.longest_return, least_readings))
        slope, most = (
            max(min(likelihood, fastest), slowest),
            T.most_step * found_w / (1 + (cusum.of.aspect == SCATTER)),
        )
        furthest = max(off, latest, -off - cusum.band(-side))
        evidence = away.returning + clip(slope * (halfway - furthest), -most * shows, most)
        away.returning, away.blocks = max(evidence, 0), away.blocks + 1
        if evidence < T.near * found_w:
            seen = away.blocks + away.took / readings / 2
            away.size += max(1 / seen, min(T.size_rate * readings, T.block_rate)) * (side * off - away.size)
        if away.blocks * readings < T.arriving and side * away.size > side * away.peak:
            away.peak = away.size
        return evidence >= found_w

    def end(self, way, finding):
        ended = self.away.pop(way)
        self.start_again(settles=way != "drift", moved=finding is not None)
        if way == "shift":
            self.settled = self.held if ended.wanders else ended.home

    def start_again(self, settles, moved=False):
        """Forget the evidence, but for that of a scatter that is growing, which passes for shifts."""
        for cusum in self.cusums:
            cusum.w *= cusum.of.aspect == SCATTER and 0 < cusum.w < self.shape.found_w
        if settles:
            self.held, self.blocks = self.clean, [[] for _ in self.blocks]
            for step in self.steps:
                if moved:
                    step.level, step.doubt = self.held, 2 * self.shape.noise
                else:
                    step.doubt = max(step.doubt, abs(self.held - step.level))
