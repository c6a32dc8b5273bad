"""Site files for tests, and gateways running from them."""

from setwatt_host.keys.gateway_keys import generate_keys
from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from support.micropython import micropython
from support.processes import free_port

GATEWAY_ID = "site-1"
# Outlasts a stall of the test's process, which serves the devices, but not the stepped clock's
# patience with a busy task.
PATIENT = "timeout_ms = 4000"


def dnp3_table(port=None):
    return f'[dnp3]\nlisten = "127.0.0.1:{port or free_port()}"\naddress = 1024\nmaster = 1\n'


def unit_table(modbus, unit_id="g1", source="dnp3", keys="", rules="pjm-2015", device=1):
    """A unit with the registers of `RegisterBank`. `modbus` is its tcp or serial key."""
    return f"""
[[unit]]
id = "{unit_id}"
rules = "{rules}"
source = {source!r}
low_mw = 40
high_mw = 160
regulation_mw = 10
{keys or "ramp_mw_per_min = 6000"}

[unit.modbus]
{modbus}
device = {device}

[unit.modbus.points]
actual    = {{ table = "holding", address = 0, type = "float32", order = "ABCD" }}
frequency = {{ table = "holding", address = 2, type = "float32", order = "ABCD" }}
online    = {{ table = "holding", address = 4, type = "uint16" }}
setpoint  = {{ table = "holding", address = 100, type = "float32", order = "ABCD" }}
heartbeat = {{ table = "holding", address = 102, type = "uint16" }}
"""


def patient_unit(modbus, **keys):
    """A unit that a stalled test does not make look lost, to a probe or to an update's trial."""
    return unit_table(f"{modbus}\n{PATIENT}", **keys)


def write_site(folder, tables, gateway_keys="batch_seconds = 4", gateway=GATEWAY_ID):
    """A site file with these tables after [gateway], and its keys."""
    if not (folder / "keys" / f"{gateway}.key").exists():
        generate_keys(folder / "keys", gateway)
    path = folder / "site.toml"
    path.write_text(f'[gateway]\nid = "{gateway}"\n{gateway_keys}\n{tables}')
    return path


def start_gateway(processes, site_path, runtime="cpython", **additions):
    """The running gateway's process, once its links are set up."""
    if runtime == "micropython":
        micropython()
    command, environment = firmware_command(load_site(site_path).compile() | additions, runtime)
    process = processes.start("gateway", command, env=environment)
    process.wait_for("started setwatt")
    return process
