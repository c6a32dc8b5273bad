"""A [[plant]] in the site file: what it compiles to, and what `check` says of each mistake."""

import pytest

from setwatt_host.site.load import load_site
from support.commands import setwatt, setwatt_json
from support.needs import PROJECT
from support.sites import unit_table, write_site

TABLES = "[dnp3]" + (PROJECT / "examples/hydro-plant/site.toml").read_text().split("[dnp3]")[1]
PLANT, H1, FREQUENCY = "ramp_mw_per_min = 40", "deadband_mw = 0.2", "frequency = "
POINT = '{ table = "holding", address = 50, type = "int16", unit = "MW" }'
MVAR = '{ table = "holding", address = 50, type = "int16", limits = [-9, 9] }'


def test_check_shows_the_plant_with_its_units(tmp_path):
    site = write_site(tmp_path, TABLES)
    assert setwatt("check", site).stdout.count("plant falls") == 3
    assert setwatt_json("check", site)["plants"] == {"falls": ["h1", "h2", "h3"]}


def test_a_plant_takes_one_place_among_the_dnp3_points(tmp_path):
    config = load_site(write_site(tmp_path, TABLES + unit_table('tcp = "127.0.0.1:9"'))).compile()
    assert [unit["id"] for unit in config["units"]] == ["falls", "g1"]
    rows = config["dnp3"]["masters"][0]["points"]
    assert [row[1] for row in rows if row[3] == "actual"] == [0, 32]
    of_plant, of_unit = ({(row[0], row[3]) for row in rows if row[2] == at} for at in (0, 1))
    assert of_plant == of_unit


def test_a_plant_without_a_frequency_is_warned_of(tmp_path):
    site = write_site(tmp_path, TABLES.replace(FREQUENCY, "# "))
    assert "may undo the governor" in setwatt("check", site).stderr


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ("# ", "has no frequency while the units that map one are off line"),
        (f"reactive_setpoint = {MVAR}\n{FREQUENCY}", "whole MVAr setpoint to one unit"),
    ],
)
def test_a_point_that_one_unit_maps_for_all_is_warned_of(tmp_path, new, words):
    assert words not in setwatt("check", write_site(tmp_path, TABLES)).stderr
    assert words in setwatt("check", write_site(tmp_path, TABLES.replace(FREQUENCY, new, 1))).stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("high_mw = 115", "high_mw = 116", "plant[falls].high_mw: its units give 115 MW in all"),
        ("low_mw = 10", "low_mw = 3", "plant[falls].low_mw: its units cannot run below 4 MW"),
        (PLANT, "ramp_mw_per_min = 59", "its units move 58 MW/min in all"),
        (PLANT, f"emergency_ramp_mw_per_min = 99\n{PLANT}", "its units move 58 MW/min in all"),
        (PLANT, f"deadband_mw = 1\n{PLANT}", "deadband_mw: each unit of a plant has its own"),
        (PLANT, f"storage = true\n{PLANT}", "move it to the [[unit]]"),
        (PLANT, f'units = ["h1"]\n{PLANT}', "units: a unit names its plant"),
        (PLANT, "ramp_mw_per_mim = 40", "did you mean ramp_mw_per_min?"),
        (PLANT, 'ramp_mw_per_min = "40"', "give a number, without quotes"),
        ('rules = "pjm-2025"', 'rules = "pjm-2052"', "plant[falls].rules: 'pjm-2052' is not"),
        (H1, f'rules = "pjm-2025"\n{H1}', "unit[h1].rules: the ISO deals with this unit's plant"),
        (H1, f"regulation_mw = 3\n{H1}", "move it to the [[plant]]"),
        (H1, f"governor_mw_per_hz = -3\n{H1}", "move it to the [[plant]]"),
        (H1, f"windup_removal = true\n{H1}", "a plant's unit has none; remove it"),
        ('plant = "falls"', 'plant = "Falls"', "unit[h1].plant: no [[plant]] has the id 'Falls'"),
        ('plant = "falls"', 'plant = ["falls"]', "give text, in quotes"),
        ("[[plant]]", "[plant]", "tables of this name take double brackets"),
    ],
)
def test_a_mistake_gets_one_message_with_its_line(tmp_path, old, new, words):
    site = write_site(tmp_path, TABLES.replace(old, new, 1))
    line = site.read_text().splitlines().index(new.splitlines()[0], 20 * (old == H1)) + 1
    said = setwatt("check", site, status=2).stderr
    assert words in said and f"line {line}:" in said and said.count("\n") == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({'"falls"': '"h1"'}, "a unit or another plant has this id"),
        ({'plant = "falls"': 'rules = "pjm-2025"'}, "a plant needs two units or more"),
        ({'plant = "falls"': ""}, "unit[h1].rules: this is required"),
        ({PLANT: f'{PLANT}\nsource = "mqtt"'}, "plant falls takes its setpoint from mqtt"),
        ({PLANT: f"{PLANT}\ndroop = 0.05"}, 'droop is for rules = "ercot" alone'),
        (
            {FREQUENCY: "# ", PLANT: f"{PLANT}\ngovernor_mw_per_hz = -9"},
            "add one to any unit of the plant",
        ),
        ({"breaker ": "# "}, "unit[h1].modbus.points: a plant must tell this unit's trip from"),
        ({FREQUENCY: f"analogs.gross = {POINT} #"}, "3 of its units declare the point gross"),
    ],
)
def test_a_plant_that_does_not_fit_its_site_is_refused(tmp_path, changes, words):
    tables = TABLES
    for old, new in changes.items():
        tables = tables.replace(old, new)
    said = setwatt("check", write_site(tmp_path, tables), status=2).stderr
    assert words in said and said.count("\n") == 1
