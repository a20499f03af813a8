from itertools import product

import pytest

from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.matching import SensorMatcher
from shiftwatch.detectors.model.tags import short_name
from shiftwatch.detectors.plant_file.homes import assets_of
from shiftwatch.detectors.plant_file.reading import read_plant
from shiftwatch.detectors.plant_file.sensors import PlantSensors


def plant_of(pattern):
    """Two lines of three machines, with two sensors each. `m` counts within a line, and `n` throughout."""
    places = product((1, 2), (1, 2, 3), ("flow", "temp"))
    return [
        pattern.replace("$l", str(line)).replace("$m", str(m)).replace("$n", f"{line}{m}").replace("$s", s)
        for line, m, s in places
    ]


def homes(assets):
    return [assets.names[asset] for asset in assets.of_sensor]


@pytest.mark.parametrize(
    ("pattern", "home"),
    [
        ("pump.$s{line=line$l,machine=P$n}", "line$l.P$n"),
        ("pump.$s{env=prod,host=edge$l,line=line$l,machine=P$m}", "line$l.P$m"),
        ("plant.value{Line_ID=L$l,MachineName=P$m,sensor=$s,unit=$s}", "L$l.P$m"),
        ("pump.$s{aggregat=P$n,strasse=S$l}", "S$l.P$n"),
        ("pump.$s{machine=P$n,strasse=S$l}", "S$l.P$n"),
        ("mqtt_consumer.value{host=edge1,topic=site/line$l/pump$m/$s}", "site.line$l.pump$m"),
        ("mqtt_consumer.$s{host=edge1,topic=site/line$l/pump.$m}", "site.line$l.pump_$m"),
        ("opcua.line$l.pump$m.$s{host=edge1,id=ns=2;s=line$l.pump$m.$s}", "line$l.pump$m"),
        ("opcua.line$l.pump$m.$s{host=edge1,id=ns=2;i=$n$s}", "opcua.line$l.pump$m"),
        ("node_$s{instance=10.0.0.$n:9100,job=node}", "10_0_0_$n:9100"),
        ("cpu.$s{host=web$n,region=r$l}", "r$l.web$n"),
        ("pump$n.$s{host=edge1}", "pump$n"),
    ],
)
def test_tags_give_an_asset_for_each_line_and_machine(pattern, home):
    assert homes(Assets.from_names(plant_of(pattern))) == plant_of(home)


def test_a_machine_with_one_sensor_is_still_an_asset():
    names = ["pump.flow{line=a,machine=P1}", "pump.flow{line=a,machine=P2}"]
    assert homes(Assets.from_names(names)) == ["a.P1", "a.P2"]


def test_a_plant_file_chooses_the_tags_and_names_the_assets_that_they_make():
    names = plant_of("pump.$s{line=line$l,machine=P$n}")
    known = PlantSensors(read_plant(b'asset_tags = ["machine"]\n[[asset]]\nname = "P11"', "f"), names)
    assert homes(assets_of(known, names)) == plant_of("P$n") and not known.warnings
    known = PlantSensors(read_plant(b'asset_tags = ["line", "mashine"]', "f"), names)
    assert homes(assets_of(known, names)) == plant_of("line$l")
    assert 'line 1: no sensor has a tag "mashine"' in known.warnings[0]


@pytest.mark.parametrize(
    ("name", "short"),
    [
        ("opcua.line2.pump07.pressure{host=edge1,id=ns=2;s=line2.pump07.pressure}", "line2.pump07.pressure"),
        ("mqtt_consumer.value{host=edge1,topic=site/line1/flow}", "site.line1.flow"),
        ("mqtt_consumer.flow{host=edge1,topic=site/line1}", "site.line1.flow"),
        ("pump.flow{host=edge1,line=line2,machine=P07}", "line2.P07.pump.flow"),
        ("disk.used{device=sda,host=web1,path=/var/log}", "disk.used{device=sda,host=web1,path=/var/log}"),
        ("line2.flow", "line2.flow"),
    ],
)
def test_people_see_short_names(name, short):
    assert short_name(name) == short


@pytest.mark.parametrize(
    ("known", "name", "stays"),
    [
        (["p.v{host=a,machine=P1}", "p.v{host=a,machine=P2}"], "p.v{host=b,machine=P1}", True),
        (["m.v{host=a,topic=x/y}"], "m.v{host=b,topic=x/y}", True),
        (["p.v{host=0123456789ab}"], "p.v{host=ba9876543210}", True),
        (["p.v{host=a,machine=P1}", "p.v{host=b,machine=P1}"], "p.v{host=c,machine=P1}", False),
        (["cpu.idle{host=web1,region=eu}"], "cpu.idle{host=web2,region=eu}", False),
    ],
)
def test_a_sensor_whose_collector_moves_stays_watched_where_only_one_can_be_meant(known, name, stays):
    assert SensorMatcher(known).renamed([known[0], name]) == ({name: known[0]} if stays else {})
