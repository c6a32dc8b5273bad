"""The tasks that keep a gateway serviceable from afar: updates, and the certificates' alarm.

Updates are rare, so their code takes no memory until there is one to see to.
"""

import asyncio

from setwatt.certificates import CertificateWatch
from setwatt.gateway import Gateway
from setwatt.platform import files
from setwatt.update import CHUNK_TOPIC, IDLE_LOOK_EVERY_S, waiting_bundles
from setwatt.update.slots import Slots


def start(gateway: Gateway, slots_folder: str) -> None:
    """Call it before `gateway.run`, so that the first MQTT session has the subscription."""
    paths, slots = gateway.config["gateway"], Slots(slots_folder)
    trial = slots.record["trial"]
    gateway.on_trial = bool(trial and trial["started"])
    running = trial if gateway.on_trial else slots.record["active"]
    gateway.bundle = running and running["serial"]

    async def update() -> None:
        while not (slots.is_in_use() or waiting_bundles(paths["state"])):
            await asyncio.sleep(IDLE_LOOK_EVERY_S)
        from setwatt.update.updater import Updater

        await Updater(gateway, slots).run()

    def on_first_chunk(message: bytes) -> None:
        from setwatt.update.receiver import Receiver

        receiver = Receiver(gateway, slots)
        gateway.subscriptions[CHUNK_TOPIC] = receiver.on_message
        gateway.spawn("update receiver", receiver.run)
        receiver.on_message(message)

    gateway.spawn("updater", update)
    # A site without an update key asks the broker for no topic that its rules might deny.
    if files.exists("%s/%s.update" % (paths["keys"], gateway.id)):
        gateway.subscriptions[CHUNK_TOPIC] = on_first_chunk
    watch = CertificateWatch(gateway.config, gateway.clock, gateway.journal)
    if watch.files:
        gateway.spawn("certificates", watch.run)
