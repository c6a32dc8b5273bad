"""Each key that release 1 lacks, with the wrong type, misspelt, and with a senseless value."""

import re

import pytest

from support.commands import setwatt
from support.sites import write_site

AT = 'table = "holding", address'
WORD = 'type = "int16"'
# A valid site. After each key on trial: a senseless value, and words of the message that it gets.
SITE = f"""
[dnp3]
listen = "127.0.0.1:20000"
address = 1024
master = 1
freeze_minutes = 15 | 7 | give 1, 5, 10, 15, 30 or 60
[dnp3.variations]
counter = 1 | 3 | give 1, 2, 5 or 6
frozen_counter = 1 | 3 | 9 or 10
counter_event = 1 | 3 | give 1, 2, 5 or 6
frozen_counter_event = 5 | 0 | give 1, 2, 5 or 6
[dnp3.points.counter.energy_out]
index = 0 | 70000 | 65535 or less
enabled = true | false | freeze_minutes is for counters
event_class = 3 | 4 | 3 or less
scale = 0.1 | 0 | or more
deadband = 1 | -1 | 0 or more
[dnp3.standby]
listen = "127.0.0.1:20001" | "127.0.0.1:20000" | cannot be told from the primary
allow_from = ["127.0.0.1"] | ["scada"] | not an IP address
allow_plaintext = false | 2 | true or false
takeover_seconds = 5 | 30 | less than its signal_timeout_seconds
master = 1 | 1024 | give each its own
baud = 9600 | 9601 | 19200
parity = "none" | "mark" | 'even' or 'odd'
stop_bits = 1 | 3 | 1 or 2
[dnp3.monitor]
listen = "127.0.0.1:20002"
address = 1024
master = 2
points.counter.energy_in.index = 0
freeze_minutes = 60 | 0 | give 1, 5, 10, 15, 30 or 60
[mqtt]
url = "mqtt://127.0.0.1:1883"
client_id = "site-1" | "my site" | no spaces
topic_prefix = "acme/agc" | "acme/#" | like acme/agc
retain = false | 2 | true or false
max_publishes_per_second = 5 | 0 | 1 or more
[[plant]]
id = "works" | "a/b" | letters
rules = "ercot" | "caiso" | 'ercot'
droop = 0.05 | 5 | write 5 % as 0.05
governor_deadband_hz = 0.017 | 17 | write 17 mHz as 0.017
responsive_mw = 50 | 500 | use at most 200
low_mw = 10 | 5 | cannot run below 10 MW
high_mw = 200 | 201 | give 200 MW in all
regulation_mw = 10 | 500 | regulation_mw
ramp_mw_per_min = 20 | 21 | move 20 MW/min in all
[[unit]]
id = "a"
plant = "works" | "work" | did you mean works?
low_mw = 10
high_mw = 100
ramp_mw_per_min = 10
safe_state = 50 | 500 | use 10 to 100
controller_timeout_seconds = 10 | 0 | 3 or more
[unit.modbus]
tcp = "127.0.0.1:502"
connect_pause_ms = 100 | -1 | 0 or more
[unit.modbus.points]
frequency = {{ {AT} = 2, type = "uint16", scale = 0.001 }}
breaker = {{ {AT} = 3, bit = 0 }}
avr = {{ {AT} = 3, bit = 1 }} | {{ {AT} = 3, {WORD}, scale = 2 }} | remove scale
runback = {{ {AT} = 3, bit = 2 }} | {{ {AT} = 3, bit = 16 }} | 15 or less
raise_inhibit = {{ {AT} = 3, bit = 3 }} | {{ {AT} = 3 }} | type is missing
lower_inhibit = {{ {AT} = 3, bit = 4 }} | {{ {AT} = 20, bit = 4 }} | which is written
controller_heartbeat = {{ {AT} = 4, {WORD} }} | {{ {AT} = 400001, {WORD} }} | count from 0
reactive = {{ {AT} = 5, {WORD} }} | {{ {AT} = 5, bit = 0 }} | a number, not a bit
voltage = {{ {AT} = 6, {WORD} }} | {{ {AT} = 6, {WORD}, percent_of_mw = 9 }} | for points in MW
agc_active = {{ {AT} = 24, {WORD} }} | {{ {AT} = 24, bit = 0 }} | clear the other 15
voltage_setpoint = {{ {AT} = 25, {WORD}, limits = [5, 9] }} | {{ {AT} = 25, {WORD} }} | limits = [
[unit.modbus.points.actual]
table = "holding"
address = 0
{WORD}
scale_factor = 1 | 0 | the point's own address
no_value = [-1] | [70000] | as the register holds it
[unit.modbus.points.setpoint]
table = "holding"
address = 20
{WORD}
percent_of_mw = 100 | 10 | would be asked for 1000 %
[unit.modbus.points.analogs.gross]
table = "holding"
address = 7
{WORD}
unit = "MW" | "mega watts" | without a space
[unit.modbus.points.binaries.line]
table = "discrete"
address = 0 | -1 | 0 or more
[unit.modbus.presets.revert_time]
table = "holding" | "input" | use 6 or 16 on holding
address = 30 | 20 | which is written
{WORD} | "bit" | a preset fills its register
order = "ABCD" | "ABDC" | 'CDAB'
function = 6 | 5 | does not write the holding table
value = 60 | 5 | three times refresh_seconds
[[unit]]
id = "b"
plant = "works"
low_mw = 10
high_mw = 100
ramp_mw_per_min = 10
[unit.modbus]
tcp = "127.0.0.1:503"
[unit.modbus.points]
actual = {{ {AT} = 0, {WORD} }}
online = {{ {AT} = 1, bit = 0 }}
setpoint = {{ {AT} = 2, {WORD} }}
[[unit]]
id = "c"
rules = "pjm-2025"
low_mw = 10
high_mw = 100
ramp_mw_per_min = 10
regulation_mw = 10
[unit.modbus]
tcp = "127.0.0.1:504"
[unit.modbus.points]
actual = {{ {AT} = 0, {WORD} }}
setpoint = {{ {AT} = 2, {WORD} }}
[unit.modbus.points.reactive_setpoint]
table = "holding"
address = 3
{WORD}
limits = [-40, 60] | [60, -40] | limits = [low, high]
"""
ROWS = [line.split(" | ") for line in SITE.splitlines()]
LINES_BEFORE = 3
# The standby's keys that the site above cannot have beside its own.
OTHER_WAYS = [
    ('connect = "127.0.0.1"', "has no port"),
    ("connect = 20000", '"host:port", in quotes'),
    ('conect = "127.0.0.1:9"', "did you mean connect?"),
    ('connect = "192.0.2.7:20000"', "in plaintext beyond this machine"),
    ("serial = 7", "use 0, 1 or 2"),
    ("serial = true", "write a path"),
    ('serial = "/dev/no-such-port"', "dnp3.standby.serial: the port"),
    ("master = 2\nca = 1", "write a path"),
    ('master = 2\ncert = "a.pem"', "cert and key go together"),
    ('master = 2\nkey = "a.pem"', "cert and key go together"),
    ('master = 2\nserver_name = "iso"', "only when dialling out by TLS"),
    ("address = 5", "the standby has the primary's; give it under [dnp3] alone"),
]


def mistakes():
    for at, (line, *trial) in enumerate(ROWS):
        if trial:
            key, value = line.split(" = ", 1)
            wrong_type = "true" if value[0] in '"[{' else f'"{value}"'
            words = f"line {LINES_BEFORE + at + 1}:", f".{key}: "
            hint = "without quotes" if wrong_type != "true" and key != "safe_state" else ""
            yield at, f"{key} = {wrong_type}", (*words, hint)
            misspelt = key[0] + key
            yield at, f"{misspelt} = {value}", (f".{misspelt}: ", f"did you mean {key}?")
            yield at, f"{key} = {trial[0]}", (", line ", trial[1])


def refusal(folder, tables):
    said = setwatt("check", write_site(folder, tables), status=2).stderr
    assert said.count("\n") == 1 and not re.search(
        "[Ii]nput should|instance|None|True|double", said
    )
    return said


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    setwatt("check", write_site(folder, "\n".join(row[0] for row in ROWS)))
    return folder


@pytest.mark.parametrize(("at", "line", "words"), list(mistakes()))
def test_a_mistake_in_a_key_gets_one_clear_message(folder, at, line, words):
    lines = [line if number == at else row[0] for number, row in enumerate(ROWS)]
    said = refusal(folder, "\n".join(lines))
    assert all(each in said for each in words), said


@pytest.mark.parametrize(("keys", "words"), OTHER_WAYS)
def test_a_mistake_in_the_standbys_way_in_gets_one_clear_message(folder, keys, words):
    tables = "\n".join(row[0] for row in ROWS)
    assert words in refusal(folder, re.sub(r"(?<=standby\]\n)(\w.*\n)+", keys + "\n", tables))
