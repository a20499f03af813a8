import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings import source
from shiftwatch.pipeline.runtime.spreadsheets import guarded

T0, T1 = "2026-03-20T08:00:00Z", "2026-03-20T08:00:01Z"
READINGS = [("a", T0, 1.5), ("a", T1, 2.5), ("b", T0, 7), ("b", T1, None)]


def table(header, row, *extras, last=""):
    """The four readings, with `{t}`, `{s}`, `{v}`, `{n}` and `{x}` for time, sensor, value, row and extra."""
    cells = [(T0, "a", "1.5"), (T0, "b", "7"), (T1, "a", "2.5"), (T1, "b", last)]
    extras = extras or [""] * 4
    rows = [row.format(t=t, s=s, v=v, n=n + 1, x=extras[n]) for n, (t, s, v) in enumerate(cells)]
    return "\n".join([header, *rows]) + "\n"


EXPORTS = {
    "plain": table("time,sensor,value", "{t},{s},{v}"),
    "no header": table("", "{t},{s},{v}"),
    "unknown words": table("Aika;Kanava;Arvo", "{t};{s};{v}"),
    "database": table("id,name,value,unit,created_at", "{n},{s},{v},bar,{t}"),
    "text sensor too": table("time,tag,value", "{t},{s},{v}") + f"{T0},recipe,rye\n",
    "one device": table("time,device,sensor,value", "{t},plc,{s},{v}"),
    "aveva": table(
        "DateTime,TagName,Value,vValue,Quality,QualityDetail",
        "{t},{s},{v},{v},{x},192",
        133,
        0,
        0,
        16,
        last=9,
    ),
    "aveva, short": table("DateTime,TagName,Value,Quality", "{t},{s},{v},{x}", 0, 0, 0, 16, last=9),
    "aveva, detail only": table(
        "DateTime,TagName,Value,QualityDetail", "{t},{s},{v},{x}", 252, 44, 192, 24, last=9
    ),
    "aveva, as text": table("TagName,DateTime,vValue,Quality", "{s},{t},{v},{x}", 0, 0, 0, 1, last=9),
    "ip.21": table(
        "NAME,IP_TREND_TIME,IP_TREND_VALUE,IP_TREND_QLEVEL",
        "{s},{t},{v},{x}",
        *["Good"] * 3,
        "Suspect",
        last=9,
    ),
    "units on good rows only": table("time,tag,value,unit", "{t},{s},{v},{x}", "bar", "m", "bar", "none"),
    "opc da": table("Timestamp,ItemID,Value,Quality", "{t},{s},{v},{x}", 192, 216, 192, 0, last=9),
    "opc ua": table("SourceTimestamp,NodeId,Value,StatusCode", "{t},{s},{v},{x}", 0, 0, 0, 1 << 31, last=9),
    "words": table(
        "time,tag,value,status", "{t},{s},{v},{x}", "Good", "Good", "OK", "Uncertain_Stale", last=9
    ),
    "kepware logger": table(
        "_NAME,_NUMERICID,_VALUE,_TIMESTAMP,_QUALITY", "{s},0,{v},{t},{x}", 192, 192, 192, 24, last=9
    ),
    "pi web api": table(
        "Name,Timestamp,Value,Good,Questionable", "{s},{t},{v},True,{x}", False, False, False, True, last=9
    ),
    "wincc": table(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
        '"{s}";"{t}";{v};{x};46101333333',
        1,
        1,
        1,
        0,
        last=9,
    )
    + f'"$RT_OFF$";"{T1}";0;2;46101333333\n',
    "ignition": "tagpath,intvalue,floatvalue,stringvalue,dataintegrity,t_stamp\n"
    f"a,,1.5,,192,{T0}\nb,7,,,192,{T0}\n"
    f"a,,2.5,,192,{T1}\nb,9,,,0,{T1}\n",
    "factorytalk": ";Date,Time,Millitm,Tagname,Value,Status,Marker\n3/20/2026,08:00:00,0,a,1.5,,B\n"
    "3/20/2026,08:00:00,0,b,7,,B\n3/20/2026,08:00:01,0,a,2.5,,E\n3/20/2026,08:00:01,0,b,9,U,E\n",
    "home assistant": table("entity_id,state,last_changed", "{s},{v},{t}", last="unavailable"),
}


@pytest.mark.parametrize("maker", EXPORTS)
def test_long_exports_give_the_same_readings(read, maker):
    assert read(EXPORTS[maker]) == READINGS


def test_machine_goes_before_each_of_its_columns(read):
    text = f"time,machine,speed,load\n{T0},m1,1,2\n{T0},m2,3,4\n"
    assert read(text) == [("m1.load", T0, 2), ("m1.speed", T0, 1), ("m2.load", T0, 4), ("m2.speed", T0, 3)]


def test_names_may_look_like_comments_or_headers(read):
    assert read(f"sensor,time,value\n#fan,{T0},1\ntime,{T0},2\n") == [("#fan", T0, 1), ("time", T0, 2)]


def test_sensors_may_be_numbers(read):
    assert read(f"time,sensor_id,value\n{T0},101,1\n{T0},102,2\n") == [("101", T0, 1), ("102", T0, 2)]


@pytest.mark.parametrize(
    "header", ["Data Source,Time,Value", "ValueID,TimeStamp,RealValue", "TagIndex,Time,Value"]
)
def test_makers_word_for_the_sensor_is_known_when_no_two_rows_share_a_time(read, header):
    assert read(f"{header}\n11,{T0},1.5\n12,{T1},2.5\n") == [("11", T0, 1.5), ("12", T1, 2.5)]


@pytest.mark.parametrize("column", ["type", "metric", "unit"])
def test_two_quantities_of_one_sensor_are_not_merged(read, column):
    with pytest.raises(InputError, match=f'--sensor-column "{column}" --sensor-column "sensor"'):
        read(f"time,sensor,{column},value\n{T0},s1,degC,20\n{T1},s1,percent,60\n")


def test_machine_may_change_its_type_of_product(read):
    assert len(read(f"time,machine,type,speed,load\n{T0},m1,rye,1,2\n{T1},m1,wheat,3,4\n")) == 4


def test_unit_needs_no_good_value_beside_it(read):
    assert read(f"time,tag,value,unit\n{T0},a,Bad,bar\n{T1},a,Bad,bar\n") == [
        ("a", T0, None),
        ("a", T1, None),
    ]


def test_one_name_on_two_devices_is_not_merged(read):
    text = f"time,device,sensor,value\n{T0},m1,temp,1\n{T1},m2,temp,2\n"
    with pytest.raises(InputError, match='--sensor-column "device" --sensor-column "sensor"'):
        read(text)
    assert read(text, sensor_columns=("device", "sensor")) == [("m1.temp", T0, 1), ("m2.temp", T1, 2)]


def test_unknown_key_that_shows_only_late_is_asked_for(read):
    rows = "".join(
        f"{1_800_000_000 + n},{pump},{n}.{k},2\n" for k, pump in enumerate("PQ") for n in range(2_500)
    )
    with pytest.raises(InputError, match=r'"pumpe" tells them apart, pass it to --sensor-column'):
        read("time,pumpe,x,y\n" + rows)
    assert {name for name, *_ in read("time,pumpe,x,y\n" + rows, sensor_columns=("pumpe",))} == {
        "P.x",
        "P.y",
        "Q.x",
        "Q.y",
    }


def test_quality_codes_of_an_unknown_maker_are_asked_for(read):
    text = table("time,sensor,value,quality", "{t},{s},{v},{x}", 0, 0, 0, 1, last=9)
    with pytest.raises(InputError, match="--good-quality"):
        read(text)
    assert read(text, good_quality=("0",)) == READINGS
    assert read(text, good_quality=("any",))[-1] == ("b", T1, 9)


def test_names_that_record_guarded_come_back(read):
    names = ["101", "=A1", "TRUE"]
    text = "time,sensor,value\n" + "".join(f"{T0},{guarded(name)},1\n" for name in names)
    assert [name for name, *_ in read(text)] == names


def test_row_with_no_sensor_is_counted(read, capsys):
    assert read(EXPORTS["plain"] + f"{T1},,4\n") == READINGS
    assert "1 × row that names no sensor" in capsys.readouterr().err


def test_long_table_with_no_times_is_refused(read):
    with pytest.raises(InputError, match="has no times"):
        read("sensor,value\na,1\nb,2\n")


ANNOTATED = f"""#group,false,false,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,7
,result,table,_time,_value,_field,_measurement,zone
,,0,{T0},1.5,temp,oven,

#group,false,false,false,false,true,true
#datatype,string,long,dateTime:RFC3339,string,string,string
#default,_result,,,,,
,result,table,_time,_value,_field,_measurement
,,1,{T0},42,recipe,oven

#group,false,false,true,true,false,false
#datatype,string,long,string,string,dateTime:RFC3339,boolean
#default,_result,,,,,
,result,table,_measurement,zone,_time,on
,,2,oven,7,{T0},true
"""
SERIES = [("oven.on{zone=7}", T0, 1), ("oven.temp{zone=7}", T0, 1.5)]


@pytest.mark.parametrize(
    "text",
    [
        ANNOTATED,
        f",result,table,_time,_value,_field,_measurement,zone\n,_result,0,{T0},1.5,temp,oven,7\n,_result,1,{T0},1,on,oven,7\n",
        "name,tags,time,temp,on\noven,zone=7,1773993600000000000,1.5,true\n",
    ],
)
def test_influx_series_are_named_as_in_line_protocol(read, text):
    assert read(text) == SERIES


def test_influx_tag_is_no_quality_unless_telegraf_wrote_it(read):
    header = ",result,table,_time,_value,_field,_measurement"
    assert read(f"{header},quality,status\n,,0,{T0},1,t,m,A,ok\n") == [("m.t{quality=A,status=ok}", T0, 1)]
    assert read(f"{header},Quality\n,,0,{T0},1,t,m,StatusBadTimeout (0x800A0000)\n") == [("m.t", T0, None)]


def test_influx_query_that_failed_half_way_is_named(read, capsys):
    assert read(ANNOTATED + "\n#datatype,string,string\n,error,reference\n,out of memory,576\n") == SERIES
    assert 'failed at line 20 ("out of memory")' in capsys.readouterr().err


@pytest.mark.parametrize("cut", ["\n#group", "#group", "#datatype", "#default", ",result"])
def test_influx_annotations_may_be_in_the_chunk_before_their_header(read, monkeypatch, cut):
    first, second = ANNOTATED.split("\n\n")[:2]
    padded = first + f"\n,,0,{T0},1.5,temp,oven," * 2_000 + "\n"
    monkeypatch.setattr(source, "CHUNK_BYTES", len(padded) + f"\n{second}".index(cut))
    assert set(read(f"{padded}\n{second}\n")) == {SERIES[1]}


def test_influx_blocks_may_straddle_chunks(read, small_chunks):
    blocks = [ANNOTATED.replace("oven", f"oven{n}") for n in range(200)]
    assert len(read("\n".join(blocks))) == 400
