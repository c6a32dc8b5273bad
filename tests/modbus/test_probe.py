"""`setwatt probe` against pymodbus devices that differ from what the site file says."""

import pytest
from pymodbus.constants import ExcCodes

from setwatt_host.commission.connection import is_running
from setwatt_host.site.load import load_site
from support.commands import setwatt, setwatt_json
from support.modbus_devices import Cable, Device, registers, serving
from support.modbus_rig import holding, unit
from support.processes import free_port, wait_until
from support.sites import dnp3_table, start_gateway, write_site


def generator(order="ABCD", table="holding", actual_mw=101.3):
    words = registers(actual_mw, order=order) + registers(59.98, order=order) + [1]
    return Device().put(10, words, table)


def points(first=10, more=""):
    return {
        "actual": holding(first, more=more),
        "frequency": holding(first + 2, more=more),
        "online": holding(first + 4, "uint16"),
        "setpoint": holding(100),
    }


def site_with(folder, keys, mapping):
    return write_site(folder, dnp3_table(20000) + unit("g1", keys + "\ntimeout_ms = 300", mapping))


@pytest.fixture
def probe(tmp_path):
    def probe(device, mapping, status=1, keys="", run=setwatt_json):
        with serving([device]) as port:
            site = site_with(tmp_path, f'tcp = "127.0.0.1:{port}"\n{keys}', mapping)
            result = run("probe", site, status=status)
        assert device.writes == []
        return result["units"][0] if run is setwatt_json else result.stdout

    return probe


def mends(found):
    return {p["name"]: [mend["keys"] for mend in p["mends"]] for p in found["points"] if p["mends"]}


def test_a_right_site_shows_its_values(probe):
    found = probe(generator(), points(), status=0)
    assert [(point["raw"], point["value"]) for point in found["points"]] == [
        ("42CA 999A", 101.3),
        ("426F EB85", 59.98),
        ("0001", 1),
        ("0000 0000", 0),
    ]
    assert notes(found) == {}


def test_a_unit_at_rest_is_no_problem(probe):
    assert probe(Device(), points(), status=0)["problems"] == []


@pytest.mark.parametrize("order", ["CDAB", "BADC", "DCBA"])
@pytest.mark.parametrize("actual_mw", [101.3, 100.0])
def test_a_wrong_order_gets_the_right_one(probe, order, actual_mw):
    found = mends(probe(generator(order, actual_mw=actual_mw), points()))
    assert found == {"actual": [{"order": order}], "frequency": [{"order": order}]}


@pytest.mark.parametrize("first", [9, 11])
@pytest.mark.parametrize("actual_mw", [101.3, 100.0])
def test_an_address_off_by_one_is_not_taken_for_a_wrong_order(probe, first, actual_mw):
    found = mends(probe(generator(actual_mw=actual_mw), points(first)))
    assert (found["actual"], found["frequency"]) == ([{"address": 10}], [{"address": 12}])


def notes(found):
    return {point["name"]: point["note"] for point in found["points"] if point["note"]}


def test_points_that_cannot_show_a_mistake_are_given_the_others_mend(probe):
    found = notes(probe(generator("DCBA"), points(11)))
    assert found["online"].endswith("suggest address = 14")
    assert found["setpoint"].endswith('suggest address = 99, order = "DCBA"')


def test_a_half_mended_site_is_doubted(probe):
    mapping = points(more='order = "CDAB"') | {"online": holding(13, "uint16")}
    found = notes(probe(generator("CDAB"), mapping, status=0))
    assert found["setpoint"].endswith('suggest order = "CDAB"')
    assert "neither 0 nor 1" in found["online"]


def test_two_mistakes_that_cancel_out_are_given_away_by_a_flag(probe):
    found = notes(probe(generator("CDAB"), points(11), status=0))
    assert "although the unit has an output" in found["online"]


def test_a_running_gateways_rtu_line_is_left_alone(tmp_path, processes):
    with serving([generator()], rtu=True) as port, Cable(port, serial=True) as cable:
        site = site_with(tmp_path, cable.key, points())
        gateway = start_gateway(processes, site)
        wait_until(lambda: is_running(load_site(site)))
        assert "only one master" in setwatt("probe", site, status=2).stderr
        gateway.stop()
        assert "101.300 MW" in setwatt("probe", site).stdout


def test_both_mistakes_at_once_are_found(probe):
    assert mends(probe(generator("DCBA"), points(11)))["actual"] == [
        {"address": 10, "order": "DCBA"}
    ]


def test_a_manuals_numbering_the_wrong_table_and_the_wrong_unit_are_found(probe):
    assert mends(probe(generator(), points(40011)))["actual"] == [{"address": 10}]
    assert mends(probe(generator(table="input"), points()))["actual"] == [{"table": "input"}]
    assert mends(probe(generator(actual_mw=101_300.0), points())) == {"actual": [{"scale": 0.001}]}


def test_swapped_words_that_read_as_almost_zero_are_no_unit_at_rest(probe):
    mapping = {name: points()[name] for name in ("actual", "setpoint")}
    found = probe(Device().put(10, [0xAFDB, 0x42CA]), mapping)
    assert {"order": "CDAB"} in mends(found)["actual"]


def test_the_mend_is_printed_as_site_keys(probe):
    printed = probe(generator("CDAB"), points(), run=setwatt)
    assert 'Likely fix: order = "CDAB" reads 101.300 MW' in printed
    assert printed.endswith("Nothing was written.\n")


def test_a_write_only_setpoint_is_only_a_note(probe):
    device = generator()
    device.refusal = lambda _, address, __: address == 100 and ExcCodes.ILLEGAL_ADDRESS
    assert "write-only" in probe(device, points(), status=0)["points"][-1]["note"]


def test_a_gap_that_the_device_will_not_read_across_is_found(probe):
    device = generator()
    device.refusal = lambda _, __, count: count > 2 and ExcCodes.ILLEGAL_ADDRESS
    mapping = {name: keys for name, keys in points().items() if name != "frequency"}
    assert "lower max_gap" in probe(device, mapping, keys="max_gap = 2")["problems"][0]


def test_a_silent_device_and_a_closed_port_are_named(probe, tmp_path):
    assert "device 7: no reply" in probe(generator(), points(), keys="device = 7")["problems"][0]
    site = site_with(tmp_path, f'tcp = "127.0.0.1:{free_port()}"', points())
    assert "Connection refused; check the address" in setwatt("probe", site, status=1).stdout
    site = site_with(tmp_path, 'serial = "no-such-port"', points())
    assert "cannot open" in setwatt("probe", site, status=1).stdout


def test_an_adapter_stands_in_for_a_boards_uart(tmp_path):
    site = site_with(tmp_path, "serial = 1", points())
    assert "name it with --port" in setwatt("probe", site, status=2).stderr
    assert "Name one of g1" in setwatt("probe", site, "--unit", "g2", status=2).stderr
    with serving([generator()], rtu=True) as port, Cable(port, serial=True) as cable:
        assert "101.300 MW" in setwatt("probe", site, "--port", cable.key.split('"')[1]).stdout
