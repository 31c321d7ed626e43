"""Which files are a store's own. Whatever replaces or deletes a store asks here, and leaves all others."""

import re
from collections.abc import Iterable
from itertools import groupby
from typing import Any

from chebgrav.store.filesystems import Archive, Folder, Location
from chebgrav.store.keys import CHECKPOINT, DESKTOP_FILES, GROUPS, LOCK, METADATA, PART
from chebgrav.store.reader import header_at
from chebgrav.store.remote import Remote

_SHARD = re.compile(r"c\.\d+(\.0)*")
_CHECKPOINT_START = b'{"job": '
_ITSELF = ""  # the name after the last /, by which `Folder.files` lists an empty folder or a link to a folder


def _arrays(manifest: dict[str, Any], group: str, folders: dict[str, set[str]]) -> Iterable[str]:
    """Which folders of a group are arrays: those in the manifest, or else those that are laid out as one."""
    if manifest.get("group") == group and isinstance(manifest.get("arrays"), dict):
        return folders.keys() & manifest["arrays"].keys()
    if METADATA not in folders.get("", ()):  # a writer's first file, and the last to be deleted
        return []
    return [
        name
        for name, files in folders.items()
        if name.isidentifier() and (files <= {METADATA, _ITSELF} or any(map(_SHARD.fullmatch, files)))
    ]


def _group_files(place: Location, group: str) -> list[str]:
    folders: dict[str, set[str]] = {}
    for key in place.files(group):
        folder, _, name = key.removeprefix(f"{group}/").rpartition("/")
        folders.setdefault(folder, set()).add(name)
    if not folders:
        return []
    manifest, top = header_at(place, METADATA) or {}, folders.get("", set())
    if METADATA in top and manifest.get("group") != group:
        header = header_at(place, f"{group}/{METADATA}")
        is_another_store, is_users_group = header and "group" in header, manifest and not header
        if is_another_store or is_users_group:
            return []
    keys = [
        f"{group}/{array}/{name}"
        for array in sorted(_arrays(manifest, group, folders))
        for name in sorted(folders[array])
        if name in (METADATA, _ITSELF) or _SHARD.fullmatch(name)
    ]
    checkpoint = f"{group}/{CHECKPOINT}"
    if CHECKPOINT in top and (size := place.size(checkpoint)):
        start = place.read(checkpoint, 0, min(size, len(_CHECKPOINT_START)))
        top = top if _CHECKPOINT_START.startswith(start) else top - {CHECKPOINT}
    return keys + [f"{group}/{name}" for name in (CHECKPOINT, METADATA, _ITSELF) if name in top]


def own_files(place: Location, under: str = "") -> list[str]:
    """The keys of the files that chebgrav wrote in a store, or in one group or array of it.

    The store may be unfinished or damaged. If deleting them in this order is stopped, the rest are still
    known as its own.
    """
    keys = [key for group in GROUPS if under[:1] in ("", group) for key in _group_files(place, group)]
    if under:
        return [key for key in keys if key.startswith(f"{under}/")]
    return keys + [key for key in (PART, LOCK, METADATA) if place.size(key) is not None]


def other_members(archive: Archive) -> list[str]:
    """The files of a zip file that are not its store's, and would be lost if it were replaced."""
    own = {archive.top + key for key in own_files(archive)}
    return [
        name
        for name in archive.names
        if not (name in own or name.startswith("__MACOSX/") or name.rpartition("/")[2] in DESKTOP_FILES)
    ]


def delete(place: Folder | Remote, keys: list[str]) -> None:
    """Delete some `own_files`, and the folders inside the store that this leaves empty."""
    for folder, files in groupby(keys, lambda key: key.rpartition("/")[0]):
        for key in files:
            place.remove(key)
        while folder:
            place.remove_if_empty(folder)
            folder = folder.rpartition("/")[0]
