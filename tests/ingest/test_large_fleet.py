from setwatt_host.fleet.overview import fleet_health
from support.fleet import Fleet
from support.mosquitto import Mosquitto
from support.processes import wait_until
from support.stores import Store, start_ingest

GATEWAYS = 1000
BATCHES = 3


def test_a_fleet_loses_and_doubles_nothing_when_one_of_two_processes_is_killed(
    processes, tmp_path, postgres, keys
):
    store = Store(postgres.new_database(), keys)
    fleet = Fleet(keys, GATEWAYS, BATCHES)
    broker = Mosquitto(processes, tmp_path, "allow_anonymous true\nmax_queued_messages 20000")
    broker.start()
    victim, survivor = (start_ingest(processes, broker.url, keys, store.db) for _ in range(2))

    fleet.connect(broker.port)
    fleet.run(until=fleet.total // 3)
    victim.kill()
    wait_until(lambda: victim.poll() is not None)
    assert fleet.receipted < fleet.total
    fleet.run(until=fleet.total)
    fleet.close()

    assert survivor.stop() == 0
    by_survivor = int(survivor.output().rpartition("stopped: ")[2].split()[0].replace(",", ""))
    assert 0 < by_survivor < fleet.total
    assert sorted(store.query("SELECT gateway, sequence, message FROM batches")) == sorted(
        (name, *batch)
        for name, gateway in fleet.gateways.items()
        for batch in gateway.chain.messages.items()
    )
    assert {(health.batches, health.missing_batches) for health in fleet_health(store.db)} == {
        (BATCHES, 0)
    }
    result = store.verify()
    assert (result.problems, result.records) == ([], 15 * fleet.total)
