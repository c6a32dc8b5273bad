import itertools
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from support.needs import program
from support.processes import Process, free_port, is_listening, wait_until

_DEBIAN_FOLDERS = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
PASSWORD = "only-for-this-test"


class Postgres:
    """A private cluster on loopback, for a `with` block. It can be stopped and started again."""

    def __init__(self):
        self._programs = Path(program("initdb", *_DEBIAN_FOLDERS)).resolve().parent
        self._numbers = itertools.count(1)
        self._server = None
        self.port = free_port()

    def __enter__(self):
        # Not under pytest's folder, which the postgres user may not enter.
        self._folder = Path(tempfile.mkdtemp(prefix="setwatt-postgres-"))
        self._options = {"cwd": self._folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            user = pwd.getpwnam("postgres")
            os.chown(self._folder, user.pw_uid, user.pw_gid)
            self._options |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
        try:
            self._create_cluster()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def _create_cluster(self):
        password = self._folder / "password"
        password.write_text(PASSWORD)
        password.chmod(0o644)
        flags = "--username setwatt --auth scram-sha-256 --no-sync --no-locale --encoding UTF8"
        command = [self._programs / "initdb", "data", "--pwfile", password, *flags.split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **self._options)

    def start(self):
        # No Unix socket, and no fsync: the tests stop the server, but never cut its power.
        command = [self._programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", self.port]
        self._server = Process([*command, "-k", "", "-F"], self._folder / "log", **self._options)
        wait_until(self._answers, "PostgreSQL")

    def stop(self):
        """A fast shutdown, which cuts off every client."""
        if self._server and self._server.poll() is None:
            self._server.send_signal(signal.SIGINT)
            self._server.wait()

    def url(self, database):
        return f"postgresql://setwatt:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        """The URL of an empty database."""
        name = f"store{next(self._numbers)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def run(self, name, *words):
        """One of PostgreSQL's own programs, such as pg_dump."""
        subprocess.run([self._programs / name, *map(str, words)], check=True)

    @contextmanager
    def pooled(self, url):
        """The same database through PgBouncer, whose clients take turns on one connection."""
        port, settings = free_port(), self._folder / "pgbouncer.ini"
        (self._folder / "users").write_text(f'"setwatt" "{PASSWORD}"\n')
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = scram-sha-256\nauth_file = users\n"
            "pool_mode = transaction\ndefault_pool_size = 1\n"
        )
        log = self._folder / "pgbouncer.log"
        bouncer = Process([program("pgbouncer"), settings], log, **self._options)
        try:
            wait_until(lambda: is_listening(port), "PgBouncer")
            yield url.replace(f":{self.port}/", f":{port}/")
        finally:
            bouncer.stop()

    def _answers(self):
        assert self._server.poll() is None, self._server.output()
        try:
            psycopg.connect(self.url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True
