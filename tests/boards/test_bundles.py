"""What a gateway takes into its spare slot, and what it refuses."""

import asyncio
import errno
import json
import stat
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from setwatt.link_status import LinkStatus
from setwatt.platform import files
from setwatt.update import boot
from setwatt.update.bundle import MAGIC, Bundle, RefusedError
from setwatt.update.install import install
from setwatt.update.receiver import Receiver
from setwatt.update.slots import Slots
from setwatt_host.provision.update_key import UpdateKey
from support.certificates import Authority
from support.commands import setwatt, setwatt_json
from support.sites import unit_table
from support.updates import Owner

PASSWORD = "broker password"


def tls_owner(folder):
    authority = Authority(folder / "tls")
    cert, key = authority.issue("gateway")
    mqtt = f"""
        [mqtt]
        url = "mqtts://127.0.0.1:8883"
        ca = "{authority.ca}"
        cert = "{cert}"
        key = "{key}"
        username = "site-1"
        password = "{PASSWORD}"
    """
    return Owner(folder, mqtt + unit_table('tcp = "127.0.0.1:502"', source="mqtt"))


@pytest.fixture
def owner(tmp_path):
    return tls_owner(tmp_path)


def slots_of(owner):
    return Slots(str(owner.folder / "state/slots"))


def take(owner, path):
    """Install the bundle and keep it, as a healthy gateway would. The configuration it gives."""
    slots = slots_of(owner)
    manifest = asyncio.run(install(str(path), owner.site.compile(), slots))
    slots.propose({"name": "test", "serial": manifest["serial"]})
    slots.keep()
    return boot.config_in_force(owner.site.compile(), slots.folder)


def refusal(owner, path):
    with pytest.raises(RefusedError) as caught:
        take(owner, path)
    return str(caught.value)


def test_an_unsigned_bundle_is_refused_before_anything_is_written(owner):
    path = owner.bundle("config")
    content = bytearray(path.read_bytes())
    signature_at = 10 + int.from_bytes(content[8:10])
    content[signature_at : signature_at + 64] = bytes(64)
    path.write_bytes(content)
    assert "not signed with this gateway's update key" in refusal(owner, path)
    assert not (owner.folder / "state").exists()


def test_the_gateways_own_key_cannot_sign_an_update(owner):
    path = owner.folder / "own.bundle"
    path.write_bytes(owner.draft("config").signed(UpdateKey(owner.folder / "keys/site-1.key")))
    assert "not signed" in refusal(owner, path)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"gateway": "site-2"}, "it is for the gateway site-2"),
        ({"target": "board"}, "use --target linux"),
        ({"firmware": "9.9.9"}, "its configuration is for setwatt 9.9.9"),
        ({"parts": ["code"]}, "code without the configuration"),
        ({"files": {"setwatt/extra.py": b""}}, "not allowed"),
        ({"files": {f"certificates/{n}": b"" for n in range(513)}}, "over 512 files"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_signed_bundle_that_does_not_suit_is_refused(owner, changes, reason):
    assert reason in refusal(owner, owner.bundle("config", **changes))
    assert not (owner.folder / "state").exists()


@pytest.mark.parametrize(
    "path",
    [
        "../slots.json",
        "/config.json",
        "main.py",
        "setwatt/../../x.py",
        "setwatt//x.py",
        "setwatt/a\\b.py",
        "setwatt/a\0.py",
        "setwatt/a/b/c/d/e/f.py",
        "certificates/deep/er",
        "state/spool",
    ],
    ids=repr,
)
def test_a_path_outside_the_slots_own_parts_is_refused(owner, path):
    assert "not allowed" in refusal(owner, owner.bundle(files={path: b"x"}))
    assert not (owner.folder / "state").exists()


def test_whoever_may_send_chunks_cannot_swap_a_bundle_once_it_has_been_checked(owner, monkeypatch):
    genuine = owner.bundle(files={"setwatt/unit.py": b"# as signed"}).read_bytes()
    config, slots = owner.site.compile(), slots_of(owner)
    (owner.folder / "state").mkdir()
    receiver = Receiver(SimpleNamespace(config=config, add_link=LinkStatus), slots)
    check_body = Bundle.check_body

    async def check_then_swap(bundle):
        await check_body(bundle)
        await receiver._take("other", 2, 0, b"x")
        await receiver._take("sent", len(genuine), 0, genuine.replace(b"as signed", b"tampered!"))

    async def deliver():
        assert await receiver._take("sent", len(genuine), 0, genuine) == ("installing", "")
        await install(str(owner.folder / "state/sent.bundle"), config, slots)

    monkeypatch.setattr(Bundle, "check_body", check_then_swap)
    asyncio.run(deliver())
    assert (owner.folder / "state/slots/a/setwatt/unit.py").read_bytes() == b"# as signed"


def test_a_bundle_cannot_be_replayed_and_an_older_one_cannot_follow_it(owner):
    take(owner, owner.bundle("certificates", serial=200))
    for serial in (200, 199):
        assert "not above 200" in refusal(owner, owner.bundle("certificates", serial=serial))


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    owner = tls_owner(tmp_path_factory.mktemp("sample"))
    return owner, owner.bundle("config").read_bytes()


@given(where=st.floats(0, 1, exclude_max=True), flip=st.integers(0, 255))
def test_property_any_changed_byte_or_cut_is_refused(sample, where, flip):
    owner, content = sample
    at = int(where**3 * len(content))  # most of the structure is near the start
    rest = bytes([content[at] ^ flip]) + content[at + 1 :] if flip else b""
    (owner.folder / "changed").write_bytes(content[:at] + rest)
    assert refusal(owner, owner.folder / "changed")
    assert not (owner.folder / "state").exists()


def test_passwords_and_keys_are_unreadable_on_the_way_and_private_on_arrival(owner):
    path = owner.bundle("config")
    assert PASSWORD.encode() not in path.read_bytes()
    assert b"PRIVATE KEY" not in path.read_bytes()
    config = take(owner, path)
    assert config["mqtt"]["password"] == PASSWORD
    key = Path(config["mqtt"]["tls"]["key"])
    assert key.read_bytes() == (owner.folder / "tls/gateway.key").read_bytes()
    for private in (key, key.parent, owner.key_path, owner.folder / "keys/site-1.update"):
        assert stat.S_IMODE(private.stat().st_mode) & 0o077 == 0


def test_no_block_of_key_stream_serves_twice_in_a_file_a_bundle_or_the_next_bundle(owner):
    # Encrypted, zeros are the key stream itself.
    zeros = {"certificates/a": bytes(8192), "certificates/b": bytes(8192)}
    blocks = []
    for _ in range(2):
        bundle = owner.bundle("certificates", zeros, serial=1).read_bytes()
        for name in zeros:
            start = bundle.index(name.encode()) + len(name) + 4
            blocks += [bundle[at : at + 32] for at in range(start, start + 8192, 32)]
    assert len(set(blocks)) == 4 * 256


def test_new_certificates_leave_the_site_file_in_force_until_a_bundle_replaces_it(owner):
    take(owner, owner.bundle("certificates"))
    owner.edit('username = "site-1"', 'username = "edited"')
    config = boot.config_in_force(owner.site.compile(), slots_of(owner).folder)
    assert config["mqtt"]["username"] == "edited"
    assert config["mqtt"]["tls"]["ca"].endswith("slots/a/certificates/mqtt.ca")

    take(owner, owner.bundle("config"))
    owner.edit('username = "edited"', 'username = "ignored"')
    assert take(owner, owner.bundle("certificates"))["mqtt"]["username"] == "edited"
    assert (owner.folder / "state/slots/a/setwatt/gateway.py").exists()


def test_a_certificate_that_the_running_site_would_not_use_is_refused(owner):
    bundle = owner.bundle("certificates", files={"certificates/dnp3.ca": b""})
    assert "no use for certificates/dnp3.ca" in refusal(owner, bundle)


def test_an_update_cannot_move_the_keys_or_the_state(owner):
    config = owner.site.compile()
    config["gateway"] |= {"keys": "/elsewhere", "state": "/elsewhere", "batch_seconds": 8}
    taken = take(owner, owner.bundle("config", {"config.json": json.dumps(config).encode()}))
    assert taken["gateway"] == owner.site.compile()["gateway"] | {"batch_seconds": 8}


def test_a_full_disk_gets_its_room_back(owner, monkeypatch):
    def full(path, data):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(files, "append", full)
    with pytest.raises(OSError, match="full"):
        take(owner, owner.bundle())
    assert list((owner.folder / "state/slots").iterdir()) == []


def test_a_bundle_of_format_1_stays_readable(owner):
    vectors = Path(__file__).with_name("format-1")
    (owner.folder / "keys/site-1.update").write_bytes((vectors / "site-1.update").read_bytes())
    config = take(owner, vectors / "certificates.bundle")
    assert Path(config["mqtt"]["tls"]["ca"]).read_bytes() == bytes(range(256)) * 20


def test_the_command_signs_for_the_enrolled_key_only(owner, tmp_path):
    out = tmp_path / "out.bundle"
    made = setwatt_json("bundle", tmp_path, "--key", owner.key_path, "--out", out, "--serial", 7)
    assert (made["serial"], made["target"]) == (7, "linux")
    assert out.read_bytes().startswith(MAGIC)
    wrong = setwatt(
        "bundle", tmp_path, "--key", tmp_path / "tls/gateway.key", "--out", out, status=2
    )
    assert "is not for the key" in wrong.output


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--key owner.key", "nothing to do"),
        ("--key keys/new.key --enrol", "Keep the update key elsewhere"),
        ("--key new.key --enrol", "new.key does not exist"),
        ("--key site.toml --out x", "is not an update key"),
        ("--key owner.key --out owner.key", "exists, and is not a bundle"),
        ("--key owner.key --out no/x", "the folder no does not exist"),
        ("--key owner.key --out x --with-keys", "--with-keys is for boards"),
    ],
)
def test_a_slip_at_the_command_line_changes_no_file(owner, monkeypatch, arguments, words):
    def contents():
        return {path: path.read_bytes() for path in owner.folder.rglob("*") if path.is_file()}

    monkeypatch.chdir(owner.folder)
    before = contents()
    assert words in setwatt("bundle", ".", *arguments.split(), status=2).output
    assert contents() == before
