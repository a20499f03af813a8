import codecs

import pytest

from shiftwatch.detectors.errors import InputError
from tests.support.recordings import in_order, read_file

T0, T1, T2 = (f"2026-03-20T08:00:0{second}Z" for second in range(3))
CLEAN = f"time,flow,level\n{T0},1.5,-20\n{T1},2.25,\n{T2},1234.5,0\n"
READINGS = in_order(
    [
        *(("flow", T0, 1.5), ("flow", T1, 2.25), ("flow", T2, 1234.5)),
        *(("level", T0, -20), ("level", T1, None), ("level", T2, 0)),
    ]
)
HEADER, ROW0, ROW1, ROW2 = CLEAN.splitlines(keepends=True)
SAVED_OTHERWISE = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "zeros after a power cut": CLEAN + "\0" * 50,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": f'time,flow,level\n{T0},"1,5",-20\n{T1},"2,25",\n{T2},"1.234,5",0\n',
    "bars": CLEAN.replace(",", " | "),
    "blanks": CLEAN.replace(",\n", ",NaN\n").replace(",", "   "),
    "blanks after commas": CLEAN.replace(",", ", "),
    "hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03"),
    "real minus": CLEAN.replace(",-20", ",−20"),
    "full-width figures": CLEAN.replace("2.25", "\uff12\uff0e\uff12\uff15"),
    "kept as text": CLEAN.replace("2.25", "'2.25").replace("1.5", '="1.5"'),
    "units in cells": f"time,flow,level\n{T0},1.5 m³/h,-20 %\n{T1},2.25 m³/h,\n{T2},1234.5 m³/h,0 %\n",
    "status word": CLEAN.replace(",\n", ",Bad\n"),
    "unknown status word": CLEAN.replace(",\n", ",Arc Off-line\n"),
    "off among levels": CLEAN.replace(",\n", ",Off\n"),
    "formula error": CLEAN.replace(",\n", ",#N/A\n"),
    "titles": "Pump hall\nMade on,2026-03-21\nRows,3\n\n" + CLEAN,
    "units": HEADER + ",m3/h,%\n" + ROW0 + ROW1 + ROW2,
    "descriptions": HEADER + "Stamp,Inlet flow,Tank level\n" + ROW0 + ROW1 + ROW2,
    "comments": "# by hand, 3 rows\n" + HEADER + ROW0 + "# stop, 5 min, 2 men\n" + ROW1 + ROW2,
    "commented header": "# " + CLEAN,
    "empty rows": "\n" + HEADER + ",,\n" + ROW0 + "\n" + ROW1 + ROW2 + ",,\n,,\n",
    "footer": CLEAN + "\n(3 rows affected)\n",
    "totals": CLEAN + "Total,1238.25,-20\n",
    "ruled header": HEADER + "----,----,-----\n" + ROW0 + ROW1 + ROW2,
    "separator at the end": CLEAN.replace("\n", ",\n"),
    "separator after rows only": HEADER + (ROW0 + ROW1 + ROW2).replace("\n", ",\n"),
    "empty first column": "".join("," + line for line in (HEADER, ROW0, ROW1, ROW2)),
    "short row": CLEAN.replace(",\n", "\n"),
    "pandas index": f",{HEADER}0,{ROW0}1,{ROW1}5,{ROW2}",
    "row numbers": f"No.,{HEADER}1,{ROW0}2,{ROW1}3,{ROW2}",
    "unnamed time": CLEAN.replace("time", ""),
    "time last": f"flow,level,when\n1.5,-20,{T0}\n2.25,,{T1}\n1234.5,0,{T2}\n",
    "notes": f'time,flow,note,level\n{T0},1.5,"a, ""b""\nc",-20\n{T1},2.25,,\n{T2},1234.5,fine,0\n',
    "another time": f"saved,{HEADER}" + "".join(f"2026-04-01 00:00,{row}" for row in (ROW0, ROW1, ROW2)),
    "a day as well": f"date,{HEADER.replace('time', 'event_ts')}"
    + "".join(f"2026-03-20,{row}" for row in (ROW0, ROW1, ROW2)),
    "time of storing first": f"ingested_at,{HEADER.replace('time', 'measured_at')}"
    + "".join(f"2026-04-01 00:0{n},{row}" for n, row in enumerate((ROW0, ROW1, ROW2))),
    "German weekdays": f"Tag,{HEADER}" + "".join(f"Fr,{row}" for row in (ROW0, ROW1, ROW2)),
    "tags under descriptions": "Description,Inlet flow,Tank level\nTag,flow,level\n" + ROW0 + ROW1 + ROW2,
    "tags over a general header": "Tag,flow,level\nTimestamp,Value,Value\n" + ROW0 + ROW1 + ROW2,
    "tags over pairs with a general header": "flow,,level,\nTimestamp,Value,Timestamp,Value\n"
    f"{T0},1.5,{T0},-20\n{T1},2.25,{T1},Bad\n{T2},1234.5,{T2},0\n",
    "newest first": HEADER + ROW2 + ROW1 + ROW0,
    "joined files": HEADER + ROW0 + "\ufeff" + HEADER + ROW1 + ROW2,
    "joined with other orders": HEADER + ROW0 + ROW1 + f"level,time,flow\n0,{T2},1234.5\n",
    "cut last row": CLEAN + "2026-03-20T08:00:03Z,12",
    "quality of each": f"time,flow,flow_quality,level,level_quality\n{T0},1.5,192,-20,192\n"
    f"{T1},2.25,192,7,0\n{T2},1234.5,192,0,216\n",
    "status after each": f"time,flow,Status,level,Status\n{T0},1.5,Good,-20,Good\n"
    f"{T1},2.25,Good,7,Bad\n{T2},1234.5,Good,0,Good\n",
    "a time for each": f"Timestamp,flow,Timestamp,level\n{T0},1.5,{T1},Bad\n"
    f"{T1},2.25,{T0},-20\n{T2},1234.5,{T2},0\n",
    "names over the times": f"flow,,level,\n{T0},1.5,{T0},-20\n{T1},2.25,{T1},Bad\n{T2},1234.5,{T2},0\n",
    "a time after each": f"flow,Time,level,Time\n1.5,{T0},Bad,{T1}\n2.25,{T1},-20,{T0}\n1234.5,{T2},0,{T2}\n",
    "times named after sensors": "flow,level,level_TIMESTAMP,flow_TIMESTAMP,level_QUALITY\n"
    f"1.5,7,{T1},{T0},0\n2.25,-20,{T0},{T1},192\n1234.5,0,{T2},{T2},192\n",
    "pairs apart": f"flow,,,level,\n{T0},1.5,,{T1},Bad\n{T1},2.25,,{T0},-20\n{T2},1234.5,,{T2},0\n",
    "pairs with a digital tag": f"flow,,pump,,level,\n{T0},1.5,{T0},Running,{T1},Bad\n"
    f"{T1},2.25,{T2},Stopped,{T0},-20\n{T2},1234.5,,,{T2},0\n",
    "pairs with an empty tag": f"flow,,pump,,level,\n{T0},1.5,No more values:,,{T1},Bad\n"
    f"{T1},2.25,,,{T0},-20\n{T2},1234.5,,,{T2},0\n",
    "names and types": f'"#NAMES"\n{HEADER}"#TYPES"\n"date","D","I"\n"#ROWS","3"\n{ROW0}{ROW1}{ROW2}',
}


@pytest.mark.parametrize("how", SAVED_OTHERWISE)
def test_table_reads_the_same_however_it_was_saved(read, how):
    assert read(SAVED_OTHERWISE[how]) == READINGS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (HEADER, "has no readings"),
        (f"time,note\n{T0},a\n{T1},b\n", "has no readings, only note"),
        (f"time\n{T0}\n{T1}\n", "no column of values"),
        ("time,flow\n,1\n,2\n", "holds no times"),
        (f"time;flow\n{T0};1.234\n{T1};2.500\n", 'line 2: "1.234" could be .* --decimal'),
        (f'time,flow\n{T0},"1,234"\n{T1},"2,500"\n', "--decimal"),
        (f"time,a,b\n{T0},1,5,2,5\n{T1},1,6,2,7\n{T2},1,7,2,1\n", "more cells than the header"),
        (f'time,flow,note\n{T0},1,"open\n{T1},2,x\n{T2},3,y\n', "line 2: a quote"),
        (f"time,power\n{T0},950 W\n{T1},1.2 kW\n", "in one unit"),
        (f"TI1\ntime,value\n{T0},1\n{T1},2\n\nTI2\ntime,value\n{T0},5\n{T1},6\n", "several tables"),
        (f"tag,{T0},{T1},{T2}\nflow,1,2,3\nlevel,4,5,6\n", "line 1: the times run across"),
        ("1,5\n2,25\n3,75\n", "one number or two"),
        (f"time,{'x' * 2000}\n{T0},1\n", "the limit is 1,024"),
    ],
)
def test_useless_or_ambiguous_table_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_decimal_flag_settles_a_doubt(read):
    text = f"time;flow\n{T0};1.234\n"
    assert read(text, decimal="point") == [("flow", T0, 1.234)]
    assert read(text, decimal="comma") == [("flow", T0, 1234)]


def test_last_row_can_settle_the_decimal_mark_of_the_first(read, small_chunks):
    rows = "".join(f"{1_800_000_000 + n};1.234\n" for n in range(8_000))
    assert {value for *_, value in read(f"time;flow\n{rows}1800009000;0,5\n")} == {1234, 0.5}


def test_row_with_a_cell_too_many_is_skipped_aloud(read, capsys):
    assert read(CLEAN + "2026-03-20T08:00:03Z,1,5,7\n") == READINGS
    assert "1 × row with more cells than the header (first: line 5" in capsys.readouterr().err


def test_one_column_may_have_decimal_commas(read):
    assert read("flow\n1,5\n2\n") == [("flow", 0, 1.5), ("flow", 1, 2)]


def test_groups_of_any_width_keep_their_own_times(read):
    text = f"Time,a,b,Time,c,Time,d\n{T0},1,2,{T1},3,{T2},4\n"
    assert read(text) == [("a", T0, 1), ("b", T0, 2), ("c", T1, 3), ("d", T2, 4)]


def test_count_that_datalink_writes_is_no_header(read, capsys):
    assert read(f"TI1,\nNumber of Values:,2\n{T0},1\n{T1},3\n") == [("TI1", T0, 1), ("TI1", T1, 3)]
    assert not capsys.readouterr().err


def test_on_and_off_are_one_and_zero(read):
    assert read(f"time,pump\n{T0},ON\n{T1},false\n") == [("pump", T0, 1), ("pump", T1, 0)]


def test_columns_of_one_name_are_kept_apart(read, capsys):
    assert read(f"time,t,t\n{T0},1,2\n") == [("t", T0, 1), ("t (2)", T0, 2)]
    assert "t (2)" in capsys.readouterr().err


def test_sensors_may_be_named_like_bookkeeping(read):
    names = ["Q", "T", "n", "status", "quality", "signal", "V"]
    rows = f"{T0},1.5,20,1450,1,97.5,3.5,4\n{T1},1.6,21,1460,0,97.1,3.6,5\n"
    assert {name for name, *_ in read(f"time,{','.join(names)}\n{rows}")} == set(names)


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2\n3.5 NaN\n",
        "  1.5e0\t2\n\n  3.5e0\tnan\n",
        "1.5,2\n3.5,\n",
        "1,5;2\n3,5;\n",
        "# Created by Octave 8.4.0, Fri Mar 20 08:00:00 2026\n# name: X\n# type: matrix\n# rows: 2\n"
        "# columns: 2\n 1.5 2\n 3.5 NaN\n",
        "% made by a script\n1.5 2\n# half way\n3.5 NaN\n",
    ],
)
def test_matrix_has_numbered_columns_and_rows(read, text):
    assert read(text) == [("col1", 0, 1.5), ("col1", 1, 3.5), ("col2", 0, 2), ("col2", 1, None)]


def test_row_of_only_missing_values_is_still_a_tick(read):
    assert read("a\n1.5\nNaN\n2.5\n") == [("a", 0, 1.5), ("a", 1, None), ("a", 2, 2.5)]


def test_dashes_under_the_header_are_no_tick(read):
    assert read("a,b\n-,-\n1.5,2\n") == [("a", 0, 1.5), ("b", 0, 2)]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("name", ["°C", "µS/cm", "Débit m³/h", "Coût €", "± é", "Größe"])
def test_a_name_reads_the_same_in_each_encoding(read, name, encoding):
    assert read(f"time,{name}\n{T0},1\n".encode(encoding))[0][0] == name


def test_names_survive_legacy_encodings(read, capsys):
    assert read(f"time,Förderband °C\n{T0},1\n".encode("cp1252"))[0][0] == "Förderband °C"
    russian = f"time,Давление\n{T0},1\n".encode("cp1251")
    assert read(russian, encoding="cp1251")[0][0] == "Давление"
    assert not capsys.readouterr().err
    read(russian)
    assert "--encoding" in capsys.readouterr().err


def test_repeated_times_are_kept_and_named(saved, capsys):
    readings, _ = read_file(saved(CLEAN + f"{T0},9,-20\n"))
    assert ("flow", T0, 9) in readings
    assert (
        f'1 reading with the time of another of the same sensor (first: "flow" at {T0})'
        in capsys.readouterr().err
    )


def test_flags_choose_the_header_and_the_columns(read):
    text = f"Hall,Inlet,Tank\nwhen,flow,level\n{T0},1,2\n"
    assert read(text, header_line=1, value_columns=("tank",)) == [("Tank", T0, 2)]
    with pytest.raises(InputError, match=r'--value-column: .* has no column "x". It has when, flow, level'):
        read(text, header_line=2, value_columns=("x",))
