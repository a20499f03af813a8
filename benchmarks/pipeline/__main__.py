"""python -m benchmarks.pipeline [SECTION...]

The sections are throughput, collector, disk, partitions, million, latency, scaling, takeover, births,
changing and soak. Without arguments it runs all but `soak`, which takes 20 minutes.
"""

import tempfile
from pathlib import Path

from benchmarks.pipeline import (
    births,
    changing,
    collector,
    disk,
    latency,
    million,
    partitions,
    scaling,
    soak,
    takeover,
    throughput,
)
from benchmarks.sections import chosen
from tests.support.kafka import any_broker

SECTIONS = {
    m.__name__.rpartition(".")[2]: m.main
    for m in (
        throughput,
        collector,
        disk,
        partitions,
        million,
        latency,
        scaling,
        takeover,
        births,
        changing,
        soak,
    )
}

if __name__ == "__main__":
    sections = chosen(SECTIONS, __doc__, on_request="soak")
    with any_broker() as bootstrap:
        for section in sections:
            with tempfile.TemporaryDirectory(prefix="shiftwatch-bench-") as folder:
                section(bootstrap, Path(folder))
