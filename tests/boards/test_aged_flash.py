"""littlefs as a board mounts it, beside the stock mount of release 1 and of every loader."""

import pytest

from setwatt_host.provision import littlefs_image
from support.volumes import Volume


def test_no_operation_on_a_volume_that_release_1_filled_takes_over_2000_reads(tmp_path):
    volume = Volume.aged(tmp_path / "flash", flash_mb=8)
    before = volume.copy(tmp_path / "copy").run("serve", 300, release_1=True)
    after = volume.run("serve", 1800)
    assert max(reads for reads, _, _ in before["worst"].values()) > 10_000
    assert max(reads for reads, _, _ in after["worst"].values()) <= 2000
    assert {"append head", "replace head", "remove seg", "replace orders"} <= set(after["worst"])
    assert after["erases"] / 1800 <= before["erases"] / 300


# Today's mount keeps a file of up to 512 bytes inside its folder's log, which the stock one never
# does. These counts leave the head, and the newest segment, on either side of that size.
@pytest.mark.parametrize("count", [1, 2, 9, 15, 16, 31])
def test_no_record_is_lost_to_power_cuts_between_release_1_and_todays_code(tmp_path, count):
    volume, recorded = Volume.empty(tmp_path / "flash"), []
    for release_1 in (False, True, False):
        recorded += volume.run("record", count, release_1)
    assert volume.copy(tmp_path / "copy").run("deliver") == recorded
    flashed_again, image = volume.copy(tmp_path / "copy"), volume.path.read_bytes()
    flashed_again.path.write_bytes(littlefs_image.pack(littlefs_image.unpack(image), len(image)))
    assert flashed_again.run("deliver") == recorded
    assert volume.run("deliver", release_1=True) == recorded
