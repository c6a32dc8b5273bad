"""The task that ends a trial, and then installs each bundle that appears in the state folder."""

import asyncio

from setwatt.gateway import Gateway
from setwatt.platform import files, runtime
from setwatt.update import IDLE_LOOK_EVERY_S, LOOK_EVERY_S, SUFFIX, trial, waiting_bundles
from setwatt.update.boot import CONFIG
from setwatt.update.slots import Slots

_JUDGE_EVERY_S = 0.25


class Updater:
    def __init__(self, gateway: Gateway, slots: Slots) -> None:
        self._slots = slots
        self._gateway = gateway
        self._journal = gateway.journal
        self._paths = gateway.config["gateway"]
        self._sizes: "dict[str, int]" = {}

    async def run(self) -> None:
        try:
            if await self._end_trial():
                await self._take_up_duty()
                while not await self._install_next():
                    await asyncio.sleep(LOOK_EVERY_S if self._sizes else IDLE_LOOK_EVERY_S)
        except OSError as error:
            detail = "no update can be stored: %s; fix the disk and restart" % files.reason(error)
            self._journal.alarm("update_storage", "", detail)
            return
        while self._held_units():  # a restart would hand them back to the ISO
            await asyncio.sleep(LOOK_EVERY_S)
        self._gateway.stop(reboot=True)

    def _held_units(self) -> "list[str]":
        return [unit.id for unit in self._gateway.units_and_members if unit.value("local_hold")]

    async def _end_trial(self) -> bool:
        """Whether the code that runs now may go on."""
        terms = self._slots.record["trial"]
        if not terms:
            return True
        if not terms["started"]:
            await runtime.off_loop(self._slots.roll_back, "the disk refused to record its start")
            return True
        self._journal.event("update_trial", "", "bundle %d" % terms["serial"])
        judge = trial.Trial(self._gateway, terms["working"], terms["healthy_s"], runtime.wire_ms)
        while not judge.has_ended():
            await asyncio.sleep(_JUDGE_EVERY_S)
        if judge.failure:
            await runtime.off_loop(self._slots.roll_back, judge.failure)
            return False
        installed, active = self._gateway.config.get("installed"), self._slots.record["active"]
        if installed and active and "config" not in terms["parts"]:
            installed = dict(installed, config=active["installed"]["config"])
        await runtime.off_loop(self._slots.keep, installed)
        self._gateway.on_trial = False
        self._journal.event("update_kept", "", "bundle %d" % terms["serial"])
        return True

    async def _take_up_duty(self) -> None:
        outcome = self._slots.record["outcome"]
        if outcome and outcome["state"] == "rolled_back" and not outcome.get("announced"):
            # Cleared at once, since nothing is wrong now; it stays listed until acknowledged.
            detail = "bundle %d: %s" % (outcome["serial"], outcome["detail"])
            self._journal.alarm("update_rolled_back", "", detail)
            self._journal.clear("update_rolled_back")
            await runtime.off_loop(self._slots.mark_announced)
        folder = self._slots.path_of(self._slots.record["active"])
        if folder:
            self._journal.event(
                "update_running", "", "bundle %d" % self._slots.record["active"]["serial"]
            )
            self._warn_of_ignored_changes(folder)
            await self._move_keys(folder + "/keys")

    def _warn_of_ignored_changes(self, folder: str) -> None:
        """On Linux, someone may edit the installed site without knowing of the update."""
        then, now = self._slots.record["active"]["installed"], self._gateway.config.get("installed")
        replaced = ["certificates"] + (["config"] if files.exists(folder + "/" + CONFIG) else [])
        if then and now and any(then.get(part) != now.get(part) for part in replaced):
            self._journal.alarm(
                "installed_site_ignored",
                "",
                "the installed site, certificates or setwatt changed, but an update overrides "
                "them; send a new bundle, or run `setwatt update discard`",
            )

    async def _move_keys(self, folder: str) -> None:
        """Only now that the update is kept: a handover to a new key cannot be rolled back."""
        for name in files.names(folder) if files.is_folder(folder) else []:
            await runtime.off_loop(
                files.rename, folder + "/" + name, self._paths["keys"] + "/" + name
            )
            self._journal.event("key_file_replaced", "", name)

    async def _install_next(self) -> bool:
        """Whether a bundle now awaits its trial."""
        name = self._finished_bundle()
        if not name:
            return False
        from setwatt.update.bundle import RefusedError
        from setwatt.update.install import install

        path, name = self._paths["state"] + "/" + name, name[: -len(SUFFIX)]
        manifest, reason = None, ""
        try:
            manifest = await install(path, self._gateway.config, self._slots)
        except RefusedError as error:
            reason = str(error)
        except OSError as error:
            reason = "it cannot be unpacked: " + files.reason(error)
        except (ValueError, KeyError, TypeError) as error:
            reason = "its manifest or the update key is malformed (%r)" % error
        await runtime.off_loop(files.remove, path)
        if manifest and self._held_units():
            reason = "%s is on local hold; send it again after the release" % self._held_units()[0]
        if reason or not manifest:
            self._journal.event("update_refused", "", reason)
            await runtime.off_loop(self._slots.refuse, name, reason)
            return False
        terms = {
            "name": name,
            "serial": manifest["serial"],
            "healthy_s": manifest["healthy_s"],
            "working": trial.working(self._gateway),
            "parts": manifest["parts"],
        }
        await runtime.off_loop(self._slots.propose, terms)
        detail = "bundle %d: %s" % (manifest["serial"], ", ".join(manifest["parts"]))
        self._journal.event("update_installed", "", detail)
        return True

    def _finished_bundle(self) -> "str | None":
        """One that has not grown since the last look, so that a plain copy may deliver it."""
        before, self._sizes = self._sizes, waiting_bundles(self._paths["state"])
        finished = [name for name, size in self._sizes.items() if before.get(name) == size]
        return min(finished) if finished else None
