"""An ensemble's results in a zarr store, written a batch at a time. docs/ensembles.md gives the format."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from chebgrav import __version__
from chebgrav.errors import ChebgravError, warn
from chebgrav.orbits.ensembles.members import Members
from chebgrav.orbits.ensembles.scenario import FAILED, UNFINISHED, Results, Scenario
from chebgrav.orbits.state import COMPONENTS
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.output_files import FORCE_HINT
from chebgrav.sizes import size_text
from chebgrav.store.filesystems import reporting
from chebgrav.store.keys import DESKTOP_FILES, LOCK
from chebgrav.store.lock import locked
from chebgrav.store.writer import free_space
from chebgrav.text import PathLike, as_path

FORMAT = 1
_KEY = "chebgrav_ensemble"
_STATE = ("member", "component")
# The arrays of results: the field of Results, the dimensions and the unit. The outcome is written last.
_RESULTS = {
    "states": ("states", ("member", "time", "component"), "m, m/s"),
    "final": ("final", _STATE, "m, m/s"),
    "seconds": ("seconds", ("member",), "s"),
    "final_mass": ("mass", ("member",), "kg"),
}
RESERVED = (*_RESULTS, "outcome", "error", "initial", "starts", "member", "time", "component")
_DAMAGE = (ValueError, RuntimeError, KeyError, TypeError, IndexError)  # what zarr and its codecs raise


def _folder(path: PathLike) -> Path:
    if "://" in os.fspath(path) or as_path(path).suffix.lower() == ".zip":
        raise ChebgravError(
            f"an ensemble's store is a folder on this machine, and not a URL or a zip file; got {path}"
        )
    return as_path(path)


def _header(folder: Path) -> Any:
    """The store's own attributes, or None if the folder holds no ensemble."""
    with suppress(OSError, *_DAMAGE):
        return zarr.open_group(folder, mode="r", zarr_format=3, use_consolidated=False).attrs[_KEY]
    return None


def check_store(path: PathLike) -> Path:
    """Refuse a place that holds anything but an ensemble. Call it before the work."""
    folder = _folder(path)
    with reporting("write", path):
        # zarr's own unfinished files are all that a run leaves which was killed at once.
        held = [
            name for name in (os.listdir(folder) if folder.is_dir() else ()) if not name.endswith(".partial")
        ]
        if folder.is_file() or (set(held) - {LOCK, *DESKTOP_FILES} and _header(folder) is None):
            raise ChebgravError(
                f"{path} exists and is not an ensemble's store, so it is never overwritten, even by force; "
                "choose another name, or delete it yourself"
            )
    return folder


def _delete_array(folder: Path) -> None:
    """Only the files that zarr names, so that anything of the user's stays."""
    for file in folder.iterdir() if folder.is_dir() and not folder.is_symlink() else ():
        is_chunk = not file.name.removeprefix("c.").strip(".0123456789")
        if file.is_file() and (is_chunk or file.name == "zarr.json" or file.name.endswith(".partial")):
            file.unlink()
    with suppress(OSError):
        folder.rmdir()


def _lacking(codes: Any, final: Floats, seconds: Floats) -> Any:
    """Whether each member is unfinished, or has lost the file of its results."""
    return (codes == UNFINISHED) | (np.isnan(final[:, 0] + seconds) & (codes != FAILED))


class Writer:
    """A store that this process has locked."""

    def __init__(self, path: PathLike, group: Any, batch: int) -> None:
        self._path, self._batch = path, batch
        self._arrays = {name: group[name] for name in (*_RESULTS, "error", "outcome")}

    def is_finished(self, first: int) -> bool:
        """Whether the batch that begins with this member is whole."""
        with suppress(*_DAMAGE):  # each array is read, so that its checksum is tested
            held = {name: array[first : first + self._batch] for name, array in self._arrays.items()}
            return not _lacking(held["outcome"], held["final"], held["seconds"]).any()
        return False

    def write(self, first: int, results: Results) -> None:
        rows = slice(first, first + len(results.codes))
        errors = np.full(len(results.codes), "", np.dtypes.StringDType())
        errors[list(results.errors)] = list(results.errors.values())
        with reporting("write", self._path):
            for name, (field, _, _) in _RESULTS.items():
                if vars(results)[field].size:
                    self._arrays[name][rows] = vars(results)[field]
            self._arrays["error"][rows], self._arrays["outcome"][rows] = errors, results.codes


def _create(
    folder: Path,
    header: dict[str, Any],
    scenario: Scenario,
    members: Members,
    labels: Mapping[str, Any],
    batch: int,
) -> None:
    earlier = _header(folder) or {}
    group = zarr.open_group(
        folder, mode="a", zarr_format=3, use_consolidated=False, attributes={_KEY: header}
    )
    names = [name for name in earlier.get("labels", ()) if str(name).isidentifier()]
    # Until it is complete, the store names both its old labels and its new ones, and belongs to no ensemble.
    group.attrs.put({_KEY: {"format": FORMAT, "labels": [*names, *labels]}})
    for name in (*RESERVED, *names):
        _delete_array(folder / name)
    sizes = {"member": len(members), "time": len(scenario.times), "component": 6}

    def create(
        name: str, dimensions: tuple[str, ...], values: Any, fill: Any = np.nan, **attributes: Any
    ) -> None:
        kind = np.asarray(fill if values is None else values).dtype
        is_text = kind.kind in "UTO"
        array = group.create_array(
            name,
            shape=[sizes[each] for each in dimensions],
            chunks=tuple(batch if each == "member" else max(sizes[each], 1) for each in dimensions),
            dtype=str if is_text else kind,
            fill_value="" if is_text else fill,
            dimension_names=dimensions,
            compressors=[
                BloscCodec(
                    cname="zstd", clevel=1, shuffle="shuffle", typesize=1 if is_text else kind.itemsize
                ),
                Crc32cCodec(),
            ],
            chunk_key_encoding={"name": "default", "separator": "."},
            attributes=attributes,
        )
        if values is not None and array.size:
            array[:] = values

    create("member", ("member",), np.arange(len(members)), -1)
    create("time", ("time",), scenario.times, unit="s")
    create("component", ("component",), np.array(COMPONENTS))
    create("starts", ("member",), members.starts, unit="s")
    create("initial", _STATE, members.vectors, unit="m, m/s")
    for name, values in labels.items():
        create(name, ("member",), values)
    for name, (_, dimensions, unit) in _RESULTS.items():
        create(name, dimensions, None, unit=unit)
    create("error", ("member",), None, "")
    meanings = dict(enumerate(["unfinished", *scenario.outcomes], UNFINISHED))
    create("outcome", ("member",), None, np.int16(UNFINISHED), meanings=meanings)
    group.attrs.put({_KEY: header, "coordinates": " ".join(labels)})
    with warnings.catch_warnings(action="ignore"):  # zarr's specification lacks this, and xarray asks for it
        zarr.consolidate_metadata(folder)


@contextmanager
def writing(
    path: PathLike,
    force: bool,
    scenario: Scenario,
    members: Members,
    labels: Mapping[str, Any],
    about: Mapping[str, Any],
    batch: int,
) -> Iterator[Writer]:
    """The store of this ensemble: the one that is at `path`, or else a new one."""
    folder, epoch = check_store(path), members.epoch
    header = {
        "format": FORMAT,
        "version": __version__,
        "fingerprint": scenario.fingerprint,
        "epoch": str(epoch),
        "outcomes": list(scenario.outcomes),
        "labels": list(labels),
        "about": dict(about),
    }
    with locked(folder / LOCK, path, wait=False):
        held = (_header(folder) or {}).get("fingerprint")
        if held not in (None, scenario.fingerprint) and not force:
            raise ChebgravError(
                f"{path} holds an ensemble of other members, forces or times; choose another name, or "
                f"{FORCE_HINT} to replace it"
            )
        if held != scenario.fingerprint or force:
            _check_space(folder, path, 48.0 * len(members) * (len(scenario.times) + 3))
            with reporting("write", path):
                _create(folder, header, scenario, members, labels, batch)
        with _reading(path):
            group = zarr.open_group(folder, mode="r+", use_consolidated=False)
            writer = Writer(path, group, batch)
        yield writer


def _check_space(folder: Path, path: PathLike, nbytes: float) -> None:
    if nbytes / 2 > (free := free_space(folder)):
        raise ChebgravError(
            f"{path} would take about {size_text(nbytes)}, and {size_text(free)} is free; keep fewer times"
        )


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ChebgravError(f"cannot read {path}: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise ChebgravError(
            f"{path} is damaged ({error!r}); run the ensemble again, which mends damaged results, or "
            f"{FORCE_HINT} to start anew"
        ) from None


def read_store(path: PathLike) -> dict[str, Any]:
    """The fields of an Ensemble."""
    if (header := _header(folder := _folder(path))) is None:
        raise ChebgravError(
            f"{path} is not an ensemble's store" if folder.exists() else f"cannot read {path}: no such folder"
        )
    with _reading(path):
        if header["format"] != FORMAT:
            raise ChebgravError(
                f"{path} has format {header['format']} and this chebgrav reads format {FORMAT}; upgrade it"
            )
        if "fingerprint" not in header:
            raise ChebgravError(f"{path} was stopped before its first member; run the ensemble again")
        group: Any = zarr.open_group(folder, mode="r", use_consolidated=False)
        fields = {name: group[name][:] for name in ("starts", "initial", "final", "seconds", "final_mass")}
        codes, errors = group["outcome"][:], group["error"][:]
        codes[_lacking(codes, fields["final"], fields["seconds"])] = UNFINISHED
        if missing := np.count_nonzero(codes == UNFINISHED):
            warn(
                f"{path} lacks {missing:,} of its {len(codes):,} members; run the ensemble again to finish it"
            )
        return fields | {
            "epoch": Epoch(header["epoch"]),
            "times": group["time"][:],
            "states": group["states"],
            "labels": {name: group[name][:] for name in header["labels"]},
            "errors": {member: str(errors[member]) for member in np.flatnonzero(codes == FAILED).tolist()},
            "about": header["about"],
            "_codes": codes,
            "_outcomes": tuple(header["outcomes"]),
        }
