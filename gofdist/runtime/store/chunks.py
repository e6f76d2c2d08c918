"""A Zarr array that is read and written in whole chunks, and that notices a lost one."""

import itertools
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore, MemoryStore, StorePath

from gofdist.runtime.plan import Output, Region
from gofdist.runtime.store.disk import sync, write_json

Index = tuple[int, ...]  # a chunk's place in the grid of chunks
Bounds = list[tuple[int, int]]

_CACHE_BYTES = 8_000_000
_WHOLE_ARRAY_CHUNK = 2**20  # values


def describe(output: Output, attributes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The Zarr metadata of an output."""
    files: dict[str, Any] = {}
    text = output.dtype == "str"
    zarr.create_array(
        MemoryStore(files),
        shape=output.shape,
        chunks=tuple(max(1, size) for size in output.chunks),
        dtype=str if text else output.dtype,
        fill_value="" if text else np.array(output.fill).astype(output.dtype)[()],
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},  # no folder per chunk
        dimension_names=output.dimensions or None,
        attributes=dict(attributes or {}),
    )
    return json.loads(files["zarr.json"].to_bytes())


def _open(store: Store, metadata: dict[str, Any]) -> Any:
    """The Zarr array with this metadata, whatever the store's own copy of that says."""
    # A chunk of fill values is written too, so that a missing file always means a loss.
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(dict(metadata), StorePath(store), config))  # type: ignore[call-overload]


def encoded(metadata: dict[str, Any], chunk: NDArray[Any]) -> NDArray[np.uint8]:
    """The file of one whole chunk, as Zarr would write it."""
    files: dict[str, Any] = {}
    shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    _open(MemoryStore(files), metadata | {"shape": shape})[...] = chunk.reshape(shape)
    (content,) = files.values()
    return content.as_numpy_array().view(np.uint8)


def write_metadata(folder: Path, metadata: dict[str, Any]) -> None:
    folder.mkdir(exist_ok=True)
    write_json(folder / "zarr.json", metadata)


def write_whole(folder: Path, values: NDArray[Any], dimensions: tuple[str, ...]) -> dict[str, Any]:
    """Write an array of numbers or text at once, and return its metadata."""
    text = values.dtype.kind in "OTU"
    row = max(1, int(np.prod(values.shape[1:])))
    chunks = values.shape
    if values.ndim:
        chunks = (min(len(values), _WHOLE_ARRAY_CHUNK // row), *values.shape[1:])
    dtype = "str" if text else values.dtype.name
    metadata = describe(Output(dimensions, values.shape, chunks, dtype, fill=0))
    write_metadata(folder, metadata)
    if values.size:
        array = _open(LocalStore(folder), metadata)
        array[...] = values.astype(str) if values.dtype.kind == "O" else values
    sync(*folder.iterdir(), folder)
    return metadata


def bounds(region: Region, shape: tuple[int, ...]) -> Bounds:
    """The start and stop of a region on every axis."""
    given = [part.indices(size)[:2] for part, size in zip(region, shape, strict=False)]
    return given + [(0, size) for size in shape[len(given) :]]


class ChunkedArray:
    """Changes gather in memory until `save`, so that many small tasks cost one write.

    A chunk that is missing or fails its checksum reads as fill values. If it was sound before,
    `lost` is set.
    """

    def __init__(self, folder: Path, metadata: dict[str, Any]) -> None:
        self._folder = folder.absolute()
        self._changed: dict[Index, NDArray[Any]] = {}
        self._written: list[Index] = []  # and not yet synced
        self.forget()
        self.resize(metadata)

    def resize(self, metadata: dict[str, Any]) -> None:
        """Take up new metadata, in which only the shape may differ."""
        self._array = _open(LocalStore(self._folder), metadata)
        self.shape: tuple[int, ...] = self._array.shape
        self.dtype = self._array.dtype
        self.fill = self._array.fill_value
        self._chunks: tuple[int, ...] = self._array.chunks
        self._room = max(2, _CACHE_BYTES // (int(np.prod(self._chunks)) * self.dtype.itemsize))

    def forget(self) -> None:
        """Trust nothing that was read or saved before."""
        self._cache: dict[Index, NDArray[Any]] = {}
        self._sound: set[Index] = set()
        self._unreadable: set[Index] = set()
        self.lost = False

    @property
    def is_full(self) -> bool:
        """Whether the changes should be saved now, to bound the memory that they take."""
        return len(self._changed) > self._room

    def read(self, region: Region) -> NDArray[Any]:
        box = bounds(region, self.shape)
        values = np.empty([max(0, stop - start) for start, stop in box], self.dtype)
        for index, in_chunk, in_values in self._pieces(box):
            values[in_values] = self._chunk(index)[in_chunk]
        return values

    def was_readable(self, region: Region) -> bool:
        """Whether the chunks of a region that has just been read were all there and sound."""
        return not self._unreadable or not any(
            index in self._unreadable for index, _, _ in self._pieces(bounds(region, self.shape))
        )

    def write(self, region: Region, values: Any) -> NDArray[Any]:
        """Put values in a region, and return them as they will be read."""
        box = bounds(region, self.shape)
        values = np.ascontiguousarray(values, self.dtype).reshape([b - a for a, b in box])
        for index, in_chunk, in_values in self._pieces(box):
            self._changed[index] = chunk = self._chunk(index)
            chunk[in_chunk] = values[in_values]
        return values

    def write_encoded(self, region: Region, content: NDArray[Any]) -> None:
        """Write the file of the one chunk that a region fills, as `encoded` gave it.

        It is written in place. No task that is done has a part in this chunk, so a crash here can
        cost none.
        """
        ((index, _, _),) = self._pieces(bounds(region, self.shape))
        self._file(index).write_bytes(content.data)
        self._cache.pop(index, None)
        self._unreadable.discard(index)
        self._sound.add(index)
        self._written.append(index)

    def save(self) -> None:
        if not self._changed and not self._written:
            return
        sync(*map(self._file, self._written))
        self._written.clear()
        for index, chunk in list(self._changed.items()):
            self._array.set_basic_selection(self._extent(index), chunk[self._inside(index)])
            sync(self._file(index))
            self._sound.add(index)
            del self._changed[index]
        sync(self._folder)

    def _pieces(self, box: Bounds) -> Iterator[tuple[Any, ...]]:
        """For each chunk that a box meets: its index, and the overlap within it and the box."""
        axes = []
        for (start, stop), size in zip(box, self._chunks, strict=True):
            axis = []
            for block in range(start // size, -(-stop // size)):
                edge = block * size
                low, high = max(start, edge), min(stop, edge + size)
                axis.append(
                    (block, slice(low - edge, high - edge), slice(low - start, high - start))
                )
            axes.append(axis)
        return (tuple(zip(*piece, strict=True)) for piece in itertools.product(*axes))

    def _chunk(self, index: Index) -> NDArray[Any]:
        """A chunk's present values. The cache drops the chunk that was used longest ago."""
        if index in self._changed:
            return self._changed[index]
        chunk = self._cache.pop(index) if index in self._cache else self._load(index)
        self._cache[index] = chunk
        if len(self._cache) > self._room:
            del self._cache[next(iter(self._cache))]
        return chunk

    def _load(self, index: Index) -> NDArray[Any]:
        chunk = np.full(self._chunks, self.fill, self.dtype)
        try:
            self._file(index).stat()  # Zarr would pass a missing chunk off as fill values
            chunk[self._inside(index)] = self._array.get_basic_selection(self._extent(index))
            self._sound.add(index)
        except (OSError, RuntimeError, ValueError):
            self._unreadable.add(index)
            self.lost |= index in self._sound
        return chunk

    def _file(self, index: Index) -> Path:
        return self._folder / ".".join(["c", *map(str, index)])

    def _extent(self, index: Index) -> Region:
        """The region of the array that a chunk covers."""
        axes = zip(index, self._chunks, self.shape, strict=True)
        return tuple(slice(at * size, min((at + 1) * size, end)) for at, size, end in axes)

    def _inside(self, index: Index) -> Region:
        """The part of a chunk that lies within the array, which a last chunk may overhang."""
        return tuple(slice(part.stop - part.start) for part in self._extent(index))
