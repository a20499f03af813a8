"""Every number between a residual and a departure. `docs/detector.md` has the formulas that they are in.

`python -m benchmarks.detection ablations` shows what the margins among them buy.
"""

from typing import NamedTuple

import numpy as np


class Tuning(NamedTuple):
    # Scores
    gate: float = 3.5  # times its noise: a reading so far from the median of the last five is withheld
    rough_floor: float = 0.05  # strides: no reading counts as smoother ...
    rough_resting: float = 0.4  # ... one that rests at an end of its range counts as usual ...
    rough_ceiling: float = 8.0  # ... and none as rougher
    range_floor: float = 0.15  # strides: no block counts as flatter
    recent_rate: float = 0.1  # of the level that a reading steps from: longer than a spike lasts
    block_rate: float = 0.25  # the same for a block
    settled_rate: float = 0.005  # what takes longer than this average is drift ...
    settled_hours: float = 12.0  # ... or than this
    full_block: float = 0.75  # of its readings, with which a block may close

    # Tails
    pieces: float = 12  # of the baseline, at least; the furthest comes from the highest quarter of them ...
    piece_days: float = 14  # ... and none is longer, so that more history does not make it go further
    bad_piece: float = (
        2.0  # times the next highest: no piece counts for more, and one at twice that held a fault
    )

    # Limits
    found_margin: float = 2.5  # on the log of the readings to a false alarm, for a sensor's many CUSUMs
    least_found_w: float = 10.0
    lightest: float = 0.7  # the power of a tail, where a normal law's is 1 ...
    heaviest: float = 1.5
    heavier: float = 1.6  # times as much beyond 1 is taken for where the baseline never went
    other_side: float = 2.0  # a side that went less far than the other may go so much further
    student: float = 0.8  # times Student's allowance for a tail that rests on few swings
    unseen_wander: float = 400.0  # spreads × readings, for a wander that the baseline is too short to show
    least_shift: float = 0.3  # spreads
    least_scatter: float = 0.3  # the log of a ratio; twice that for a smaller range
    least_share: float = 7e-4  # of a sensor's level: a smaller change is no fault
    level_trust: float = (
        0.12  # of its swing: an expected value whose errors are unsteady is trusted no finer ...
    )
    step_trust: float = 0.09  # ... or this, for a step
    huge: float = 0.8  # of a sensor's range: no limit of a step is higher, so that a huge one always pages
    plain: float = 1.3  # times the baseline's furthest: the highest limit of a scatter, if its bound is near

    # Evidence
    linear: float = 1.6486  # the slope of the paper's Y for α = 0.5, with its extremes scaled to ±1
    slope: float = 2.0  # of W in a normal score: each CUSUM is tuned to a shift of so many ...
    most_step: float = 0.55  # ... and one block gives at most this share of `found_w`
    faint_memory: float = 1.6  # with less, single readings get the paper's own CUSUM for a faint shift ...
    faint_slope: float = 0.75  # ... which has this slope ...
    faint_margin: float = 1.1  # ... this least memory, since both of its sides are pooled ...
    faint_step: float = 2.5  # ... and this most, as a W
    heavy_width: float = 4.5  # times how far a tail goes by chance, for a block to give the most ...
    least_width: float = 1.8  # ... or this, where Student's allowance for few swings has widened it already
    handicap: float = 2.0  # of the W of a quick indicator or a scatter, which spikes give, is not pooled
    echo_handicap: float = 0.3  # of `found_w`: the same against peers, where one spike gives it to several
    gradual: float = 0.7  # of its limit: a level that has settled so far out is drifting
    own_w: float = 1.5  # up to here a W is noise, and is not shared with the sensors that move alike
    least_sharing: float = 0.2  # n sensors that move as one each pool their W over this power of n, or more
    pooled_tail: float = 0.8  # a sensor's pooled W passes w about so many times e^−w of the time

    # Departures
    further: float = 1.75  # times its size: how far the limits are widened for a drift or a scatter
    unsettled: float = 1.15  # the same for a shift, whose next step is found from where it is
    tolerance: float = 1.5  # the same for a change that was labelled false
    arriving: float = 50.0  # readings in which a change may still grow to its size
    near: float = 1 / 3  # of a change: what is left of it is as good as none
    noise_reach: float = 2.5  # times its roughness: how far a noisy residual strays
    size_rate: float = 0.005  # at which a departure's size follows the readings
    haste: float = 0.4  # of the readings that a change took to be found, it takes at least to end ...
    resting_haste: float = 2.0  # ... or this, where most readings are at home even so, as between rare events
    longest_return: float = 160.0  # readings at home, after which any departure has ended
    wandering_memory: float = 64.0  # readings: with more, a residual's home is the level that it left
    wandered: float = 4.0  # times its memory: after so long, such a home may have moved anywhere
    hidden_for: float = 4.0  # times as long as a fault against peers showed, it may be hidden by them

    def single(self) -> "Tuning":
        """As the kernels take it."""
        return Tuning._make(np.array(self, np.float32))


TUNING = Tuning()
