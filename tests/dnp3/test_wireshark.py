import runpy

from setwatt.dnp3 import codes
from setwatt.dnp3.frames import build_frame
from setwatt.dnp3.objects import NUMBERS
from support.dnp3_masters import Py1815
from support.dnp3_site import CLASS_0, EVENTS, Site
from support.dnp3_tshark import dissect, faults, kinds, split_frames
from support.needs import PROJECT
from support.portable.dnp3 import Bench
from support.processes import wait_until

COUNTER = "points.counter.energy_out = { index = 0 }"


def test_every_frame_that_the_core_tests_provoke_is_well_formed(tmp_path, monkeypatch):
    """They use every variation, refusal and link reply that we have, and random traffic too."""
    monkeypatch.setattr(Bench, "wiretap", [])
    for path in sorted(PROJECT.glob("tests/core/dnp3/test_*.py")):
        for name, test in runpy.run_path(path).items():
            if name.startswith("test_"):
                test()
    frames = [frame for data in dict.fromkeys(Bench.wiretap) for frame in split_frames(data)]
    assert len(frames) > 1000

    response = bytes.fromhex("c0 c0810000 1e0101 0000 0000 01 00000000")
    sound = build_frame(0x44, 1, 1024, response)
    damaged = [
        sound[:8] + b"??" + sound[10:],
        sound[:-2] + b"??",
        build_frame(0x44, 1, 1024, response[:-1]),
    ]
    dissected = dissect(frames + damaged, tmp_path)
    found = faults(dissected)
    assert [finding[0] for finding in found] == [frame.hex() for frame in damaged], found[:5]

    controls, functions, objects = kinds(dissected[: len(frames)])
    assert controls == {0x00, 0x0B, 0x44, 0x49}  # ACK, link status, data, keep-alive
    assert functions == {codes.RESPONSE, codes.UNSOLICITED_RESPONSE}
    counts = {
        codes.BINARY_COMMAND: 1,
        codes.ANALOG_COMMAND: 4,
        codes.TIME: 1,
        codes.COMMON_TIME: 2,
    }
    sent = {(group, n + 1) for group, count in counts.items() for n in range(count)}
    sent |= {(group, variation) for group in NUMBERS for variation in NUMBERS[group]}
    assert {divmod(each, 256) for each in objects} == sent | {(codes.TIME_DELAY, 2)}


def test_every_variation_from_a_running_gateway_is_well_formed(tmp_path, runtime):
    with Site(tmp_path, runtime) as site:
        site.start(site.address_key() + 'unsolicited = "announce"\n' + COUNTER, units=3)
        master = site.attach(Py1815(site.port))
        master.station.deviations.set("withhold_confirmation", True)  # so that events come again
        site.units[0].online = False
        site.gateway.wait_for("OFFLINE")
        master.operate(0, 101.5, 3, select=True)
        wait_until(lambda: master.ask(codes.READ, "160006"), "a counter's event")
        master.ask(codes.FREEZE, "140006")
        for group, variations in NUMBERS.items():
            for variation in variations:
                assert master.ask(codes.READ, bytes((group, variation, codes.ALL)).hex())
        master.ask(codes.READ, *EVENTS, CLASS_0)
        assert faults(dissect(master.frames_received(), tmp_path)) == []
