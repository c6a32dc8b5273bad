"""What `setwatt send` says of ordinary mistakes. test_link.py has it move a unit."""

import pytest

from setwatt_host.keys.gateway_keys import generate_keys
from support.commands import setwatt
from support.processes import free_port


@pytest.mark.parametrize(
    ("mistake", "status", "words"),
    [
        ([], 1, "Cannot reach mqtts://127.0.0.1"),
        (["--broker", "mqtts://broker..invalid"], 2, "check its dots"),
        (["--broker", "mqtts://127.0.0.010:1"], 2, "no leading zeros"),
        (["--key", __file__], 2, "Add --cert"),
        (["--gateway", "site-2"], 2, "site-2.secret cannot be read"),
        (["--unit", "g 1"], 2, "--unit: "),
        (["--setpoint-mw", "nan"], 2, "--setpoint-mw: nan is not a power"),
    ],
)
def test_a_mistake_gets_one_message(tmp_path, mistake, status, words):
    generate_keys(tmp_path, "site-1")
    sound = ["--broker", f"mqtts://127.0.0.1:{free_port()}", "--keys", tmp_path]
    sound += ["--gateway", "site-1", "--setpoint-mw", 101.5]
    assert words in setwatt("send", *sound, *mistake, status=status).output
