"""The table of indicators: what is measured of each residual, and over how many readings.

Readings are gathered into blocks. An **indicator** is one statistic of each block of one length. A step is
the block's mean less the level of the blocks before it. A model has a tail for each of the first rows of the
table, as far as its baseline reached, so a new row goes last or comes with a migration.
"""

from typing import NamedTuple

import numpy as np

MEAN, ROUGHNESS, LOWEST, HIGHEST, RANGE = range(5)  # the statistics of a block
ASPECTS = LEVEL, STEP, SCATTER = range(3)  # what an indicator tells of
SCALE_RATIO = 4  # each block is made of so many of the next shorter ones


class Indicator(NamedTuple):
    aspect: int
    statistic: int
    scale: int  # its blocks have SCALE_RATIO ** scale readings
    pooled: bool = False  # its W goes into the shrinkage sums

    @property
    def readings(self) -> int:
        return int(SCALE_RATIO**self.scale)


INDICATORS = (
    Indicator(LEVEL, MEAN, 0, pooled=True),
    Indicator(STEP, MEAN, 0, pooled=True),
    Indicator(LEVEL, MEAN, 1, pooled=True),
    Indicator(STEP, MEAN, 1, pooled=True),
    Indicator(SCATTER, ROUGHNESS, 1),
    Indicator(LEVEL, MEAN, 2, pooled=True),
    Indicator(STEP, MEAN, 2),
    Indicator(SCATTER, ROUGHNESS, 2, pooled=True),
    Indicator(SCATTER, RANGE, 2),
    Indicator(LEVEL, MEAN, 3),
    Indicator(STEP, MEAN, 3),
    Indicator(SCATTER, ROUGHNESS, 3),
    Indicator(LEVEL, LOWEST, 3),
    Indicator(LEVEL, HIGHEST, 3),
    Indicator(SCATTER, RANGE, 3),
    *(Indicator(*what, scale) for scale in range(4, 9) for what in ((LEVEL, MEAN), (SCATTER, ROUGHNESS))),
)
# As kernels read it.
TABLE = np.array(INDICATORS, np.int64)
ASPECT, STATISTIC, SCALE, POOLED = range(4)
QUICK_LEVEL, QUICK_STEP, QUICK_SCATTER = 0, 1, 4  # the first row of each aspect
LEVEL_ROWS = [row for row, each in enumerate(INDICATORS) if each[:2] == (LEVEL, MEAN)]  # by scale
