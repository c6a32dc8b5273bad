"""An ISO with the shipped broker, and the sites of one owner."""

import shutil

from setwatt_host.fleet.key_changes import add_keys
from setwatt_host.store.events import stored_events
from support.commands import setwatt, setwatt_json
from support.mosquitto import DEPLOY, Mosquitto, shipped_settings
from support.sites import patient_unit
from support.stores import start_ingest
from support.updates import Owner


def broker_for(gateways, processes, folder, authority):
    """As shipped, with these gateways listed for owner.1 as site-1 is."""
    shipped = (DEPLOY / "setwatt.acl").read_text()
    owned = "".join(line for line in shipped.splitlines(True) if "/site-1/" in line)
    rules = folder / "setwatt.acl"
    rules.write_text(shipped.replace(owned, "".join(owned.replace("site-1", g) for g in gateways)))
    settings = shipped_settings(authority.ca, *authority.issue("broker"))
    settings = settings.replace(str(DEPLOY / "setwatt.acl"), str(rules))
    return Mosquitto(processes, folder, settings).start()


class Iso:
    def __init__(self, folder, processes, authority, unit):
        self._folder, self._processes, self._authority = folder, processes, authority
        self._unit = unit
        self.db, self.trusted = folder / "telemetry.db", folder / "trusted"
        self.broker = broker_for(("site-1", "site-2", "site-3"), processes, folder, authority)
        self.url = f"mqtts://127.0.0.1:{self.broker.port}"
        self.as_owner = ("--broker", self.url, *self.tls_options("owner.1"))

    def tls_options(self, name):
        certificate, key = self._authority.issue(name)
        return "--ca", self._authority.ca, "--cert", certificate, "--key", key

    def site(self, gateway):
        mqtt = f'[mqtt]\nurl = "{self.url}"\nca = "{self._authority.ca}"\n'
        mqtt += 'cert = "client.crt"\nkey = "client.key"\n'
        tables = mqtt + patient_unit(self._unit.tcp, source="mqtt")
        owner = Owner(self._folder / gateway, tables, gateway, self._folder / "owner.key")
        self.certify(owner, gateway)
        add_keys(self.trusted, owner.folder / f"keys/{gateway}.pub")
        return owner

    def certify(self, owner, name):
        for file in self._authority.issue(name):
            shutil.copy(file, owner.folder / f"client{file.suffix}")

    def start_ingest(self):
        options = self.tls_options("ingest.1")
        return start_ingest(self._processes, self.url, self.trusted, self.db, *options)

    def send(self, owner, bundle, status=0):
        words = ("update", "send", owner.site_path, bundle, *self.as_owner, "--timeout", 60)
        return setwatt(*words, status=status)

    def health(self):
        return next(iter(setwatt_json("fleet", self.db)["gateways"]), {})

    def events(self):
        """The last detail of each."""
        stored = stored_events(self.db) if self.health().get("batches") else []
        return {event.name: event.detail for event in stored}
