"""`setwatt flash`, through the real esptool, to a stand-in for the chip."""

import shlex

import pytest

from setwatt_host.batches.payload import read_batch
from setwatt_host.errors import CheckError
from setwatt_host.provision import contents, littlefs_image
from setwatt_host.provision.esptool import Chip
from setwatt_host.provision.flash import Flasher
from setwatt_host.provision.image import build_image
from setwatt_host.provision.micropython_file import read_micropython_file
from setwatt_host.site.load import load_site
from support.board import Board
from support.commands import setwatt
from support.mqtt_tap import Tap
from support.processes import free_port, wait_until
from support.rom_loader import MAC, RomLoader, micropython_file
from support.sites import unit_table, write_site

OFFSET, SIZE = 0x200000, 0x120000
NOBODY = free_port()


@pytest.fixture(autouse=True)
def _no_room_for_slots(monkeypatch):
    """The file system is kept small, for speed."""
    monkeypatch.setattr("setwatt_host.provision.image.RESERVED_BYTES", SIZE)


@pytest.fixture
def little_code(monkeypatch):
    """For a board that is never started."""
    code = {"setwatt/gateway.mpy": bytes(5000), "setwatt_board/loader.mpy": bytes(100)}
    monkeypatch.setattr(contents, "board_code", lambda: dict(code))


def make_site(folder, url=f"mqtt://127.0.0.1:{NOBODY}"):
    micropython_file(folder / "mp.bin", vfs_bytes=SIZE)
    tables = f'[mqtt]\nurl = "{url}"\n' + unit_table(f'tcp = "127.0.0.1:{NOBODY}"', source="mqtt")
    return write_site(folder, tables, "batch_seconds = 4\nspool_mb = 0.125")


def flash(folder, port, *options, status=0):
    firmware = ("--firmware", folder / "mp.bin")
    return setwatt("flash", folder, "--port", port, *firmware, *options, status=status)


def test_a_flashed_board_boots_and_a_second_flash_keeps_its_unsent_telemetry_and_chain(
    tmp_path, mosquitto
):
    make_site(tmp_path)  # whose broker is not there
    chip = FlashInMemory({})
    assert not flasher_of(tmp_path)(chip).state_kept
    with Board(tmp_path / "first", chip.content[OFFSET : OFFSET + SIZE]) as board:
        board.wait_for_cycle()
        wait_until(lambda: "receipt: 0" not in board.type("spool\r", "Room"), "a batch")
    chip.content[OFFSET : OFFSET + SIZE] = board.image()

    make_site(tmp_path, mosquitto.url)
    assert flasher_of(tmp_path)(chip).state_kept
    image = chip.content[OFFSET : OFFSET + SIZE]
    with Tap(mosquitto.port) as tap, Board(tmp_path / "second", image):

        def starts():
            batches = {b.sequence: b for b in map(read_batch, tap.payloads("telemetry"))}.values()
            return [b for b in batches for event in b.events if event.name == "started"]

        wait_until(lambda: len(starts()) == 2, "the batches of both runs")
    assert starts()[0].sequence == 0
    assert starts()[0].chain == starts()[1].chain
    assert list((tmp_path / "state").iterdir()) == []


def test_the_real_esptool_reads_the_state_and_writes_it_back_beside_the_new_files(
    tmp_path, little_code, monkeypatch
):
    size = 0x20000  # esptool spends seconds on each megabyte that it reads
    monkeypatch.setattr("setwatt_host.provision.image.RESERVED_BYTES", size)
    make_site(tmp_path)
    firmware = micropython_file(tmp_path / "mp.bin", vfs_bytes=size).read_bytes()
    old = {"keys/site-1.key": b"old", "state/spool/7": bytes(range(256)) * 20}
    with RomLoader() as chip:
        chip.flash[OFFSET : OFFSET + size] = littlefs_image.pack(old, size)
        assert "its chain goes on" in flash(tmp_path, chip.port).stdout
    assert chip.flash.startswith(firmware)
    assert chip.starts == 1
    files = littlefs_image.unpack(chip.flash[OFFSET : OFFSET + size])
    assert files["state/spool/7"] == old["state/spool/7"]
    assert files["keys/site-1.key"] == (tmp_path / "keys/site-1.key").read_bytes()


def test_a_dry_run_shows_commands_that_esptool_knows_and_leaves_the_port_alone(tmp_path):
    make_site(tmp_path)
    with RomLoader() as chip:
        lines = flash(tmp_path, chip.port, "--dry-run").stdout.splitlines()
        assert chip.commands == 0
    commands = [shlex.split(line)[7:] for line in lines if line.startswith("  esptool")]
    assert [words[0] for words in commands] == ["flash-id", "read-flash"] + ["write-flash"] * 2
    assert commands[2][2:] == ["0x0", str(tmp_path / "mp.bin"), "0x200000", "files.bin"]


def test_a_new_site_can_be_tried_before_there_is_a_board_or_a_firmware(tmp_path):
    setwatt("init", tmp_path, "--id", "site-1")
    tried = setwatt("flash", tmp_path, "--dry-run")
    assert "--port PORT" in tried.stdout
    assert "setwatt password" in tried.stderr
    assert "micropython.org" in setwatt("flash", tmp_path, "--port", "unused", status=2).stderr
    assert "micropython.org" in flash(tmp_path, "unused", status=2).stderr
    assert "--port" in setwatt("flash", tmp_path, "--firmware", "mp.bin", status=2).stderr


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ({"chip_id": 5}, "This is an ESP32-C3"),
        ({"flash_mb": 16}, "set flash_mb = 16"),
    ],
)
def test_another_chip_or_size_of_flash_is_refused_unwritten(tmp_path, device, words):
    make_site(tmp_path)
    with RomLoader(**device) as chip:
        assert words in flash(tmp_path, chip.port, status=1).stderr
    assert not chip.flash.strip(b"\xff")
    assert chip.starts == ("flash_mb" in device)  # the stand-in has only the S3's watchdog


def test_a_missing_port_is_one_message(tmp_path):
    make_site(tmp_path)
    error = flash(tmp_path, tmp_path / "ttyACM9", status=1).stderr.splitlines()[-1]
    assert "ttyACM9" in error
    assert "Check the cable" in error


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: micropython_file(path, chip_id=0), "another chip"),
        (lambda path: micropython_file(path, version="1.22.2"), "needs 1.28 or later"),
        (lambda path: micropython_file(path, vfs_bytes=14 << 20), "not laid out for 8 MB"),
        (lambda path: micropython_file(path, vfs_bytes=1 << 19), "room for a spool of 0 MB"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"\xaaP", b"  ")), "app alone"),
        (lambda path: path.write_text("<html>Not found</html>"), "not an ESP32-S3's firmware"),
    ],
)
def test_a_firmware_that_would_not_work_is_refused(tmp_path, spoil, words):
    make_site(tmp_path)
    spoil(tmp_path / "mp.bin")
    assert words in flash(tmp_path, "unused", "--dry-run", status=2).stderr


class FlashInMemory:
    """Does what esptool does to a chip, without its seconds. The cable comes out on request."""

    port = "nowhere"
    started = False

    def __init__(self, files, offset=OFFSET):
        self.content = bytearray(b"\xff" * (8 << 20))
        self.content[offset : offset + SIZE] = littlefs_image.pack(files, SIZE)
        self.writable_bytes = len(self.content)

    def files(self):
        return littlefs_image.unpack(self.content[OFFSET : OFFSET + SIZE])

    def identify(self):
        return Chip("ESP32-S3", MAC, 8, True)

    def start(self):
        self.started = True

    def read(self, region, scratch):
        return bytes(self.content[region.offset : region.offset + region.size])

    def run(self, command, option, *pairs, then_start=False):
        for offset, path in zip(pairs[::2], pairs[1::2], strict=True):
            data = path.read_bytes()[: self.writable_bytes]
            self.content[int(offset, 16) : int(offset, 16) + len(data)] = data
            self.writable_bytes -= len(data)
            if not self.writable_bytes:
                raise CheckError("The cable came out.")


def flasher_of(folder):
    site = load_site(folder)
    firmware = read_micropython_file(folder / "mp.bin")
    image = build_image(site, firmware)
    return lambda chip, erase=False: Flasher(site, image, firmware.path, chip, erase).run()


@pytest.fixture
def reflash(tmp_path, little_code):
    make_site(tmp_path)
    return flasher_of(tmp_path)


OURS = {"keys/site-1.key": b"old", "slots/a/config.json": b"{}", "state/spool/7": b"unsent" * 9000}


@pytest.mark.parametrize("written", [0, 0x11000, 0x80000, SIZE + 0x10100])
def test_a_cable_pulled_at_any_point_loses_no_telemetry(tmp_path, reflash, written):
    chip = FlashInMemory(OURS)
    chip.writable_bytes = written
    with pytest.raises(CheckError, match="no state is lost"):
        reflash(chip)
    chip.writable_bytes = len(chip.content)
    assert reflash(chip).state_kept
    assert chip.files()["state/spool/7"] == OURS["state/spool/7"]
    assert "slots/a/config.json" not in chip.files()
    assert list((tmp_path / "state").iterdir()) == []


def test_a_board_that_ran_on_after_a_failed_flash_is_trusted_over_the_saved_copy(reflash):
    chip = FlashInMemory(OURS)
    chip.writable_bytes = 0
    with pytest.raises(CheckError):
        reflash(chip)
    chip = FlashInMemory(OURS | {"state/spool/8": b"later"})
    reflash(chip)
    assert chip.files()["state/spool/8"] == b"later"


def test_the_state_is_found_where_the_boards_present_firmware_keeps_it(tmp_path, reflash):
    chip = FlashInMemory(OURS, offset=0x300000)
    present = micropython_file(tmp_path / "old.bin", app_end=0x300000, vfs_bytes=SIZE).read_bytes()
    chip.content[: len(present)] = present
    reflash(chip)
    assert chip.files()["state/spool/7"] == OURS["state/spool/7"]


def damaged():
    chip = FlashInMemory(OURS)
    chip.content[OFFSET + 8192 : OFFSET + SIZE] = bytes(SIZE - 8192)
    return chip


@pytest.mark.parametrize(
    ("make_chip", "words"),
    [
        (lambda: FlashInMemory({"config.json": b'{"gateway": {"id": "x"}}'}), "the gateway 'x'"),
        (lambda: FlashInMemory({"main.py": b"print(1)"}), "another program's files"),
        (damaged, "damaged file system"),
    ],
)
def test_files_that_cannot_be_carried_over_are_erased_only_when_told(reflash, make_chip, words):
    chip = make_chip()
    before = bytes(chip.content)
    with pytest.raises(CheckError, match=words):
        reflash(chip)
    assert chip.content == before
    assert chip.started
    assert not reflash(chip, erase=True).state_kept
    assert not any(name.startswith("state/") for name in chip.files())


def test_a_board_with_too_little_flash_is_refused(reflash):
    chip = FlashInMemory({})
    chip.identify = lambda: Chip("ESP32-S3", MAC, 4, True)
    with pytest.raises(CheckError, match="has 4 MB of flash"):
        reflash(chip)


def test_a_board_with_only_micropythons_own_boot_file_needs_no_erase(reflash):
    chip = FlashInMemory({"boot.py": b"# stock"})
    assert not reflash(chip).state_kept
    assert "boot.py" not in chip.files()


def test_a_superblock_that_was_torn_does_not_hide_the_saved_copy(tmp_path, reflash):
    body_bytes = (tmp_path / "mp.bin").stat().st_size + SIZE
    for written in (16, 100, 200, 400, 800, littlefs_image.BLOCK_BYTES + 100):
        chip = FlashInMemory(OURS)
        chip.writable_bytes = body_bytes + written
        with pytest.raises(CheckError, match="no state is lost"):
            reflash(chip)
        chip.writable_bytes = len(chip.content)
        assert reflash(chip).state_kept
        assert chip.files()["state/spool/7"] == OURS["state/spool/7"]
