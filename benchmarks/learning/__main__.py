"""python -m benchmarks.learning [year] [round] [reading] [first] [week] [rows] [many] [million]

Without arguments it runs all but `million`, which takes about 25 CPU-minutes.
SHIFTWATCH_KEEP_MODEL is a path at which the last four leave their model.
"""

from benchmarks.learning import history, relearning, size
from benchmarks.sections import chosen

SECTIONS = {
    "year": relearning.year,
    "round": history.week_and_year,
    "reading": history.reading,
    "first": history.first_model,
    "week": size.week,
    "rows": size.ten_times_the_rows,
    "many": size.many_sensors,
    "million": size.million,
}

if __name__ == "__main__":
    for section in chosen(SECTIONS, __doc__, on_request="million"):
        section()
