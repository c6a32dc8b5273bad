"""Columns of text, held by Arrow, since Python's strings would take five times the memory."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from setwatt_host.trace import Flags

Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]

_NINES = bytes.maketrans(b"012345678", b"9" * 9)


class CellError(Exception):
    """What is wrong with the cell in a row. The table adds the file, the line and the value."""

    def __init__(self, row: int | np.integer, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


class Cells:
    def __init__(self, chunks: Iterable[pa.Array]) -> None:
        self.array = pa.chunked_array(list(chunks), pa.string())

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: int | np.integer) -> str:
        return str(self.array[int(row)].as_py())

    def tolist(self) -> list[str]:
        return list(self.array.to_pylist())

    def where(self, keep: Flags) -> "Cells":
        return Cells(self.array.filter(keep).chunks)

    def sample(self, count: int) -> "Cells":
        """Up to `count` cells, spread over the column."""
        return as_cells([self[row] for row in range(0, len(self), len(self) // count + 1)])

    def distinct(self) -> list[str]:
        """In the order of their first rows."""
        return list(self.array.unique().to_pylist())

    def each(self, meaning: Callable[[str], object], dtype: type) -> NDArray[Any]:
        """`meaning` of every cell, worked out once for each distinct text."""
        texts = self.array.unique()
        meanings: NDArray[Any] = np.array(list(map(meaning, texts.to_pylist())), dtype)
        return meanings[np.asarray(pc.index_in(self.array, texts), np.int32)]

    def search(self, pattern: str) -> Flags:
        return np.asarray(pc.match_substring_regex(self.array, pattern), np.bool_)

    @property
    def sizes(self) -> NDArray[np.int32]:
        """In bytes."""
        return np.asarray(pc.binary_length(self.array), np.int32)

    def by_shape(self) -> Iterator[tuple[str, Integers, Bytes]]:
        """Runs of cells that differ only in their digits: the shape, the rows, and their bytes.

        A shape is a cell's text with every digit made a 9. A million cells have a handful of
        shapes, so each is checked once, and digits are taken from known places in all together.
        """
        first = 0
        for chunk in filter(len, self.array.chunks):
            _, offsets, data = chunk.buffers()
            nines = pa.py_buffer(data.to_pybytes().translate(_NINES))
            shapes = pa.StringArray.from_buffers(len(chunk), offsets, nines, offset=chunk.offset)
            coded = shapes.dictionary_encode()
            codes = coded.indices.to_numpy()
            for code, shape in enumerate(coded.dictionary.to_pylist()):
                rows = np.flatnonzero(codes == code)
                size = len(rows) * len(shape.encode())
                text = np.frombuffer(chunk.take(rows).buffers()[2], np.uint8, size)
                yield shape, first + rows, text.reshape(len(rows), size // len(rows))
            first += len(chunk)


def as_cells(texts: list[str]) -> Cells:
    return Cells([pa.array(texts, pa.string())])


def release_memory() -> None:
    """Hand back what Arrow has freed, which its allocator would otherwise keep between files."""
    pa.default_memory_pool().release_unused()


def quoted(text: str, most: int = 40) -> str:
    """A user's text for a message: short, and with no control characters."""
    return repr(text if len(text) <= most else text[:most] + "...")


def listed(texts: Iterable[str], most: int = 20) -> str:
    shown = list(map(quoted, texts))
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))
