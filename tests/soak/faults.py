"""The soak's own faults, beside the referee's. Each breaks something, yields, and mends it."""

import time

from referee.wish import UNDATED_S
from setwatt_host.launch import RUNTIMES


def kill_gateway(site, bay):
    # Let the disk catch up, and then kill the gateway at about the moment that it writes again.
    site.wait_until_idle()
    site.step()
    time.sleep(site.rng.uniform(0, 0.002))
    site.stop_gateway(is_killed=True)
    site.forgiven.add(bay.moments[-1].utc_s)
    yield
    site.runtime = site.rng.choice(RUNTIMES)
    site.start_gateway()
    # The gateway cannot tell the age of such a basepoint, and asks the ISO for it.
    if site.elapsed_s - site.clock_stepped_s <= UNDATED_S:
        for each in site.bays:
            each.desk.dispatch(each.desk.basepoint_mw)


def kill_broker(site, bay):
    site.broker.kill()
    yield
    site.broker.start()


def kill_ingest(site, bay):
    site.ingest.kill()
    site.ingest.wait()
    yield
    site.start_ingest()


def half_open_mqtt(site, bay):
    site.mqtt_relay.go_silent()
    yield


def silent_unit(site, bay):
    site.bus.memory.devices.remove(bay.device)
    yield
    site.bus.memory.devices.add(bay.device)


def clock_step(site, bay):
    """Wrong by seconds or by days, either way, and then put right."""
    step_s = 4 * site.rng.choice((-1, 1)) * site.rng.choice((1, 15, 900, 50_000))
    site.step_clock(step_s)
    yield
    site.step_clock(-step_s)


# A unit must not notice these.
UPSTREAM = (kill_broker, kill_ingest, half_open_mqtt)
