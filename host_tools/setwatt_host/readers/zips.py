"""The tables in a zip, which is how ERCOT and NYISO publish them."""

import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from setwatt_host.errors import InputError
from setwatt_host.readers import limits
from setwatt_host.readers.cells import quoted

TABLE_SUFFIXES = (".csv", ".xlsx", ".xls")
_MOST_MEMBERS = 10_000


class _Member(type(Path())):  # type: ignore[misc]
    """An unpacked file, which messages call by its place in the zip."""

    place: str

    def __str__(self) -> str:
        return self.place

    def __fspath__(self) -> str:
        return str(super().__str__())


@contextmanager
def unzipped(path: Path) -> Iterator[list[Path]]:
    with TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                members = enumerate(_tables(path, archive))
                files = [_unpack(path, archive, each, Path(folder, str(n))) for n, each in members]
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
            raise InputError(
                f"{path} is a damaged zip, or has a password ({quoted(str(error), 80)}). "
                "Download it again, or unpack it."
            ) from None
        yield files


def _tables(path: Path, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    members = [
        member
        for member in archive.infolist()
        if (name := PurePosixPath(member.filename)).suffix.lower() in TABLE_SUFFIXES
        and not name.name.startswith((".", "~"))
    ]
    if not members:
        raise InputError(f"{path} holds no csv or xlsx file. Download the report as CSV.")
    if len(members) > _MOST_MEMBERS or sum(m.file_size for m in members) > limits.FILE_BYTES:
        raise InputError(
            f"{path} holds over {_MOST_MEMBERS:,} tables or {limits.FILE_BYTES // limits.MIB} MiB. "
            "Unpack it, and give its folder."
        )
    return members


def _unpack(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, folder: Path) -> Path:
    name = PurePosixPath(member.filename)
    folder.mkdir()
    file = _Member(folder, "table" + name.suffix)  # its own name is not to be trusted
    file.place = f"{path}, {quoted(name.name)}"
    with archive.open(member) as packed, open(file, "wb") as unpacked:
        shutil.copyfileobj(packed, unpacked)
    return file
