"""A site whose owner signs updates, and a gateway under a stand-in for systemd's Restart=."""

import dataclasses
import threading

from setwatt_host.launch import firmware_command
from setwatt_host.provision.bundle import draft_bundle, likely_target
from setwatt_host.provision.update_key import UpdateKey, enrol
from setwatt_host.site.load import load_site
from support.micropython import micropython
from support.processes import wait_until
from support.sites import GATEWAY_ID, write_site


class Owner:
    def __init__(self, folder, tables, gateway=GATEWAY_ID, key_path=None):
        self.folder = folder
        self.site_path = write_site(folder, tables, gateway=gateway)
        self.key_path = key_path or folder / "owner.key"
        enrol(self.site, self.key_path)

    @property
    def site(self):
        return load_site(self.site_path)

    def edit(self, old, new):
        text = self.site_path.read_text()
        assert old in text
        self.site_path.write_text(text.replace(old, new))

    def draft(self, only=None, files=None, with_keys=False, **manifest):
        draft = draft_bundle(self.site, likely_target(self.site), only, with_keys, healthy_s=1)
        return dataclasses.replace(
            draft, files=draft.files | (files or {}), manifest=draft.manifest | manifest
        )

    def bundle(self, *arguments, **changes):
        """The path of a signed bundle of the site as it is now, with these changes."""
        path = self.folder / "made.bundle"
        path.write_bytes(self.draft(*arguments, **changes).signed(UpdateKey(self.key_path)))
        return path


class Service(threading.Thread):
    """Runs the site as it is now, and starts it again whenever it ends."""

    def __init__(self, processes, site, runtime="cpython", command=None):
        super().__init__(daemon=True)
        if runtime == "micropython":
            micropython()
        self.runs = []
        self._processes = processes
        self._command, self._environment = command or firmware_command(site.compile(), runtime)
        self._ending = threading.Event()

    def run(self):
        while not self._ending.wait(0.02):
            if not self.runs or self.runs[-1].poll() is not None:
                process = self._processes.start("gateway", self._command, env=self._environment)
                self.runs.append(process)
        self.runs[-1].stop()

    def log(self):
        return "".join(process.output() for process in self.runs)

    def wait_for(self, words):
        wait_until(lambda: words in self.log(), repr(words))

    def __enter__(self):
        self.start()
        self.wait_for("started")
        return self

    def __exit__(self, *_):
        self._ending.set()
        self.join()
