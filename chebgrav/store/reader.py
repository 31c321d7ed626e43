"""Reading a store: named arrays and attributes in a zarr v3 group, with a kind, a version and checksums.

The root zarr.json is the manifest. It names the subgroup that holds the arrays and has a digest of their
checksums, so replacing that one file replaces the store. docs/store-format.md has the layout.
"""

import hashlib
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from numpy.typing import NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.store.filesystems import (
    Archive,
    Location,
    ReadError,
    is_archive,
    is_empty,
    is_url,
    locate,
    reporting,
)
from chebgrav.store.keys import GROUPS, METADATA
from chebgrav.store.zarr_array import DamageError, Grid, StoredArray
from chebgrav.text import PathLike, as_path

CHECKSUMS = "checksums"
_MOST_JSON_BYTES = 1 << 28


class UnfinishedError(ChebgravError):
    """A store whose first writer has not committed it."""


class KindError(ChebgravError):
    """A sound store of another `kind` than the one asked for."""

    kind = ""


def digest(value: Any) -> str:
    """SHA-256 of a JSON value in its canonical form."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def group(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The zarr.json of a group."""
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def with_checksum(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes with their own checksum added, or put right."""
    rest = {key: value for key, value in attributes.items() if key != "sha256"}
    return rest | {"sha256": digest(rest)}


def read_json(location: Location, key: str) -> Any:
    """The content of a JSON file, or None if there is no such file."""
    with reporting("read", location.name):
        size = location.size(key)
        if size is None:
            return None
        if not 0 < size <= _MOST_JSON_BYTES:
            raise DamageError(location.name, f"{key} has {size:,} bytes")
        data = location.read(key, 0, size)
    try:
        return json.loads(data)
    except (ValueError, RecursionError):
        if location.remote and data.lstrip().startswith(b"<"):
            raise ReadError(
                f"cannot read {location.name}: the server sent a web page, such as a login form, for {key}"
            ) from None
        raise DamageError(location.name, f"{key} is not valid JSON") from None


def _header(document: Any) -> dict[str, Any] | None:
    with suppress(KeyError, TypeError):
        if isinstance((header := document["attributes"]["chebgrav"])["kind"], str):
            return dict(header)
    return None


def header_at(location: Location, key: str) -> dict[str, Any] | None:
    """What chebgrav wrote in the zarr.json at `key`, unchecked; None if that cannot be read."""
    try:
        return _header(read_json(location, key))
    except DamageError:
        return None


def kind_at(location: Location) -> str | None:
    """The kind of store that is there, even an unfinished or damaged one."""
    for key in (METADATA, *(f"{name}/{METADATA}" for name in GROUPS)):
        # Only a manifest names a group: a folder of stores that are called a and b is not a store itself.
        if (header := header_at(location, key)) and (key == METADATA or "group" not in header):
            return str(header["kind"])
    return None


def _existing(path: PathLike) -> Location:
    place = locate(path)
    if not is_archive(place):
        return place
    with reporting("read", place.name):
        if place.size("") is None:
            raise ChebgravError(f"{place.name}: no such file")
        if not place.remote and place.read("", 0, 2) != b"PK":
            raise ChebgravError(f"{place.name} is not a chebgrav store, which is a folder or a zip file")
    return Archive(place)


def kind_of(path: PathLike) -> str | None:
    """The kind of store at `path`, as its writer named it, or None if there is none."""
    try:
        return kind_at(_existing(path))
    except ChebgravError:
        return None


def is_store(path: PathLike) -> bool:
    """Whether `path` is meant as a store and not as another kind of file. It may still be damaged."""
    if is_url(path):
        return True
    where = as_path(path)
    if os.path.isdir(where) and any(os.path.exists(where / name / METADATA) for name in ("", *GROUPS)):
        return True
    if not os.path.isfile(where):
        return where.suffix.lower() == ".zarr"
    with suppress(OSError), open(where, "rb") as stream:
        if (start := stream.read(64)).startswith(b"PK"):
            return METADATA.encode() in start or (zipfile.is_zipfile(stream) and kind_of(path) is not None)
    return False


class Store:
    """A finished store whose manifest has been checked. Arrays are checked as they are read."""

    def __init__(self, location: Location, attributes: dict[str, Any]) -> None:
        self.location, self.name = location, location.name
        self.attributes = {
            key: value for key, value in attributes.items() if key not in ("chebgrav", "sha256")
        }
        with self.interpreting():
            header = attributes["chebgrav"]
            self.version: int = header["format"]
            self._group = checks.choice("the group", header["group"], GROUPS)
            self._grids = {name: Grid(**grid) for name, grid in header["arrays"].items()}
            self._checksums_sha256 = header["checksums_sha256"]
            self.names = sorted(self._grids.keys() - {CHECKSUMS})
            expected = (sum(self._grids[name].chunks for name in self.names),), "uint32"
            if (self._grids[CHECKSUMS].shape, self._grids[CHECKSUMS].data_type) != expected:
                raise ValueError("the arrays and their checksums differ in number")
            if not all(name.isidentifier() for name in self.names):
                raise ValueError("an array has an impossible name")
        self._checksums: NDArray[Any] | None = None

    @contextmanager
    def interpreting(self) -> Iterator[None]:
        """Report any complaint about the store's content as one error that names the store."""
        try:
            yield
        except (ChebgravError, LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            if isinstance(error, DamageError):
                raise
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise DamageError(self.name, f"its metadata is inconsistent ({cause})") from None

    def _array(self, name: str, checksums: NDArray[Any] | None) -> StoredArray:
        prefix, grid = f"{self._group}/{name}", self._grids[name]
        if read_json(self.location, f"{prefix}/{METADATA}") != grid.metadata():
            raise DamageError(self.name, f"{prefix}/{METADATA} is missing or altered")
        return StoredArray(self.location, prefix, grid, checksums)

    def array(self, name: str) -> StoredArray:
        """An array, to read in parts."""
        if name not in self.names:
            raise DamageError(self.name, f"it has no array {name!r}")
        if self._checksums is None:
            if header_at(self.location, key := f"{self._group}/{METADATA}") is None:
                raise DamageError(self.name, f"{key} is missing or altered")
            checksums = self._array(CHECKSUMS, None).read()
            if hashlib.sha256(checksums.data).hexdigest() != self._checksums_sha256:
                raise DamageError(self.name, f"{self._group}/{CHECKSUMS} is from another store")
            self._checksums = checksums
        first = sum(self._grids[other].chunks for other in self.names if other < name)
        return self._array(name, self._checksums[first : first + self._grids[name].chunks])

    def read(self, name: str) -> NDArray[Any]:
        """A whole array."""
        return self.array(name).read()


def _absence(location: Location, kind: str) -> ChebgravError:
    if kind_at(location):
        return DamageError(location.name, f"its {METADATA} is missing or altered")
    if not isinstance(location, Archive):
        with reporting("read", location.name):
            if is_empty(location):
                return ChebgravError(f"there is no {kind} at {location.name}")
    return ChebgravError(f"{location.name} is not a chebgrav {kind}")


def open_store(path: PathLike, kind: str, version: int) -> Store:
    """The store at a folder, zip file or URL, if it is of that kind and of no format after `version`."""
    location = _existing(path)
    document, name = read_json(location, METADATA), location.name
    if (header := _header(document)) is None:
        raise _absence(location, kind)
    # Before the checksum, which a later format may define in another way.
    if header["kind"] == kind and isinstance(found := header.get("format"), int) and found > version:
        raise ChebgravError(
            f"{name} has {kind} format {found}, and this chebgrav reads up to format {version}; "
            "upgrade chebgrav"
        )
    attributes = document["attributes"]
    if with_checksum(attributes) != attributes or not group(attributes).items() <= document.items():
        raise DamageError(name, f"its {METADATA} fails its checksum")
    if header["kind"] != kind:
        error = KindError(
            f"{name} is a chebgrav store of the kind {checks.shown(header['kind'])}, not a {kind}"
        )
        error.kind = header["kind"]
        raise error
    if header.get("format") not in range(1, version + 1):
        raise DamageError(name, f"there is no {kind} format {checks.shown(header.get('format'))}")
    if header.get("group") is None:
        raise UnfinishedError(
            f"{name} is unfinished: it is still being written, or the writer was stopped. "
            "Run the same command or call again to finish it"
        )
    return Store(location, attributes)
