"""`setwatt enrol`, with openssl as the judge of its certificates."""

import shutil
import subprocess
from pathlib import Path

import pytest

from support.certificates import Authority
from support.commands import setwatt, setwatt_json
from support.needs import program

AUTHORITY = ("--ca", "ca.crt", "--ca-key", "ca.key")
ENROL = ("enrol", "site", "--id", "site-7", "--keys", "trusted", "--update-key", "owner.key")


def openssl(line):
    command = [program("openssl"), *line.split()]
    done = subprocess.run(command, check=True, text=True, capture_output=True)
    return (done.stdout + done.stderr).replace(" ", "")


def every_file():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def make_authority(kind="ec -pkeyopt ec_paramgen_curve:P-256"):
    openssl(f"req -x509 -newkey {kind} -nodes -subj /CN=ca -keyout ca.key -out ca.crt")


@pytest.fixture(autouse=True)
def _in_a_folder_with_an_authority(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_authority()


@pytest.mark.parametrize("is_rsa", [False, True])
def test_it_makes_all_that_a_gateway_needs_and_then_changes_nothing(is_rsa):
    if is_rsa:
        make_authority("rsa:2048")
    before = every_file()
    created = setwatt_json(*ENROL, *AUTHORITY)["created"]
    made = every_file()
    assert set(map(Path, created)) == made.keys() - before.keys()
    assert ":OK" in openssl("verify -purpose sslclient -CAfile ca.crt site/keys/client.crt")
    assert openssl("x509 -noout -subject -in site/keys/client.crt") == "subject=CN=site-7\n"
    assert not Path("site/keys/client.key").stat().st_mode & 0o077
    assert sorted(path.name for path in Path("trusted").iterdir()) == [
        "site-7.pub",
        "site-7.secret",
    ]
    assert setwatt_json(*ENROL, *AUTHORITY)["created"] == [] and every_file() == made

    Path("site/keys/client.crt").unlink()
    assert len(setwatt_json(*ENROL, *AUTHORITY)["created"]) == 1
    assert Path("site/keys/client.key").read_bytes() == made[Path("site/keys/client.key")]


def test_without_the_authoritys_key_it_writes_a_request_that_the_iso_can_sign():
    assert "Have the ISO sign" in setwatt("enrol", "site", "--id", "site-7").stdout
    openssl("x509 -req -in site/keys/client.csr -CA ca.crt -CAkey ca.key -out site/keys/client.crt")
    assert "Have the ISO sign" not in setwatt(*ENROL).stdout


def test_an_authoritys_key_in_the_same_file_as_its_certificate_is_not_copied():
    Path("both.pem").write_text(Path("ca.key").read_text() + Path("ca.crt").read_text())
    setwatt(*ENROL, "--ca", "both.pem", "--ca-key", "both.pem")
    assert Path("site/keys/ca.crt").read_text() == Path("ca.crt").read_text()


def test_a_rotated_key_is_still_the_same_gateway():
    setwatt(*ENROL, *AUTHORITY)
    setwatt("keys", "rotate", "site-7", "--keys", "site/keys")
    setwatt(*ENROL, *AUTHORITY)


def test_a_mistake_is_refused_with_nothing_written():
    def refusal(*words):
        before = every_file()
        output = setwatt(*words, status=2).output
        assert every_file() == before
        return output

    other = Authority(Path("other"))
    misnamed = other.issue("site7")
    assert "is not the key of" in refusal(*ENROL, "--ca", other.ca, "--ca-key", "ca.key")
    assert "holds no PEM certificate" in refusal(*ENROL, "--ca", "ca.key")
    assert "Add --ca" in refusal(*ENROL, "--ca-key", "ca.key")
    setwatt(*ENROL, *AUTHORITY)
    leaf = ("--ca", "site/keys/client.crt", "--ca-key", "site/keys/client.key")
    assert "is no authority's" in refusal(*ENROL, *leaf)
    assert "already trusts another key" in refusal("enrol", "second", *ENROL[2:], *AUTHORITY)
    assert "is the site of site-7" in refusal("enrol", "site", "--id", "site-8")
    shutil.copy(misnamed[1], "site/keys/client.key")
    assert "is not the key of" in refusal(*ENROL, *AUTHORITY)
    shutil.copy(misnamed[0], "site/keys/client.crt")
    assert "has the common name 'site7'" in refusal(*ENROL, *AUTHORITY)
