"""The files of a store behind an fsspec URL.

fsspec's rm, mv, copy, cat and get read [ ] * and ? in a path as a pattern. Only the methods that take one
literal path are called here.
"""

import os
import re
import string
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import quote

from chebgrav.errors import ChebgravError
from chebgrav.store.keys import PART
from chebgrav.text import without_secrets

T = TypeVar("T")

_WEB = re.compile(r"(https?://[^?#]*)(\?[^#]*)?", re.IGNORECASE)
_NO_FOLDERS = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az"}
# Their mv is a rename. Elsewhere it copies by pattern, which is no safer than writing in place.
_RENAMING = {"file", "local", "sftp", "ssh", "ftp", "smb", "hdfs", "webhdfs"}

_PAUSES = (0.25, 0.5, 1.0, 2.0)  # seconds between attempts at a web server; other clients retry by themselves
_LONGEST_PAUSE = 15.0  # that a server may ask for
_ABSENT = {404, 410}
_TEMPORARY = {403, 408, 429, 500, 502, 503, 504}  # some servers limit the rate of requests with 403


def _plain(error: BaseException) -> OSError:
    """The error of any client library as an OSError that can be shown."""
    text = (isinstance(error, OSError) and error.strerror) or str(error) or type(error).__name__
    if isinstance(error, FileNotFoundError | KeyError):  # whose text is often only the path
        return FileNotFoundError("no such file" if "/" in text else text)
    return OSError(without_secrets(text))


def _web_failure(error: BaseException) -> tuple[OSError, float | None]:
    """What went wrong with a request, and the least pause before another; None if another would not help."""
    import aiohttp

    # fsspec reports any failure to learn a file's size as a missing file, and zipfile any OSError as damage.
    while isinstance(error, FileNotFoundError) and error.__cause__:
        error = error.__cause__
    if isinstance(error, zipfile.BadZipFile) and isinstance(error.__context__, aiohttp.ClientError):
        error = error.__context__
    if not isinstance(error, aiohttp.ClientResponseError):
        lost = isinstance(error, aiohttp.ClientConnectionError | aiohttp.ClientPayloadError)
        return _plain(error), 0.0 if lost else None
    if error.status in _ABSENT:
        return FileNotFoundError("no such file"), None
    advice = " (is the token or password right, and still valid?)" * (error.status in (401, 403))
    failure = OSError(without_secrets(f"the server answered {error.status} {error.message}") + advice)
    asked = error.headers.get("Retry-After", "") if error.headers else ""
    pause = min(float(asked), _LONGEST_PAUSE) if asked.isdecimal() else 0.0
    return failure, pause if error.status in _TEMPORARY else None


class Remote:
    """Files behind an fsspec URL, with the methods of Folder. Every failure is an OSError without secrets."""

    remote = True

    def __init__(self, url: str) -> None:
        try:
            import fsspec  # noqa: F401
        except ImportError:
            raise ChebgravError("a URL needs fsspec: pip install 'chebgrav[remote]'") from None
        self.name, self._url = without_secrets(url), url
        # That of the last link in a chain such as simplecache::s3://bucket/key.
        self._protocol = ["file", *re.findall(r"(?:^|::)([\w+.-]+)://", self.name)][-1].lower()
        self.is_web = self._protocol in ("http", "https")
        self._systems: dict[int, Any] = {}
        self._root = self._query = ""
        self._call(lambda system: None)
        self.is_zip = without_secrets(self._root).lower().endswith(".zip")

    def __reduce__(self) -> tuple[Any, ...]:
        return Remote, (self._url,)  # so that no credentials are pickled but those in the URL

    def _connect(self) -> Any:
        import fsspec

        if _WEB.match(self._url):  # `encoded` sends the query as it is, which a signature may need
            system, root = fsspec.filesystem("http", encoded=True), self._url
        else:
            system, root = fsspec.url_to_fs(self._url)
        if web := _WEB.match(root):
            from yarl import URL

            root, self._query = str(URL(web[1])), quote(web[2] or "", string.punctuation)
        elif "?" in self.name.partition("::")[0] and "?" not in root:
            raise OSError("this protocol would cut the name at the ?; choose a name without one")
        self._root = root.rstrip("/")
        return system

    def _system(self) -> Any:
        """This process's file system. A forked process must neither use nor close its parent's."""
        if (process := os.getpid()) not in self._systems:
            self._systems[process] = self._connect()
        return self._systems[process]

    def _call(self, action: Callable[[Any], T]) -> T:
        """`action(file system)`, tried again while a web server's failure may be temporary."""
        attempts = 0
        while True:
            try:
                return action(self._system())
            except MemoryError:
                raise
            except Exception as error:  # fsspec passes on the exceptions of every client library
                web = self.is_web and not isinstance(error, ImportError)
                failure, pause = _web_failure(error) if web else (_plain(error), None)
            if pause is None:
                raise failure
            if attempts == len(_PAUSES):
                raise OSError(f"after {attempts + 1} attempts, {failure}")
            time.sleep(max(pause, _PAUSES[attempts]))
            attempts += 1

    def _path(self, key: str) -> str:
        return (f"{self._root}/{key}" if key else self._root) + self._query

    def size(self, key: str) -> int | None:
        def measure(system: Any) -> int | None:
            system.invalidate_cache()  # another process may have written since the last listing
            if (found := system.info(self._path(key)))["type"] != "file":
                return None
            return len(system.cat_file(self._path(key))) if found["size"] is None else int(found["size"])

        with suppress(FileNotFoundError):
            return self._call(measure)
        return None

    def read(self, key: str, start: int, stop: int) -> bytes:
        data = self._call(lambda system: system.cat_file(self._path(key), start=start, end=stop))
        # A plain web server ignores the range and sends the whole file.
        return bytes(data[start:stop] if len(data) > stop - start else data)

    def unzip(self, action: Callable[[zipfile.ZipFile], T]) -> T:
        def opened(system: Any) -> T:
            with system.open(self._path(""), "rb") as stream, zipfile.ZipFile(stream) as archive:
                return action(archive)

        return self._call(opened)

    def entries(self) -> list[str] | None:
        if self.is_web:  # a server need not list its folders
            return []
        if self.size("") is not None:
            return None
        try:
            paths = self._call(lambda system: system.ls(self._root, detail=False))
        except FileNotFoundError:
            return []
        return [path.rpartition("/")[2] for path in {path.rstrip("/") for path in paths} - {self._root}]

    def files(self, folder: str) -> list[str]:
        def find(system: Any) -> list[str]:
            system.invalidate_cache()
            found = system.find(self._path(folder), withdirs=self._protocol not in _NO_FOLDERS, detail=True)
            parents = {path.rpartition("/")[0] for path in found}
            return [path + "/" * (found[path]["type"] == "directory") for path in found.keys() - parents]

        with suppress(FileNotFoundError):
            keys = [path.removeprefix(f"{self._root}/") for path in self._call(find)]
            return [key for key in keys if key.startswith(f"{folder}/")]
        return []

    def write(self, key: str, data: bytes | bytearray) -> None:
        def upload(system: Any) -> None:
            if self._protocol not in _NO_FOLDERS:
                system.makedirs(self._path(key).rpartition("/")[0], exist_ok=True)
            renames = self._protocol in _RENAMING
            system.pipe_file(self._path(PART if renames else key), bytes(data))
            if renames:
                system.mv(self._path(PART), self._path(key))

        self._call(upload)

    def remove(self, key: str) -> None:
        if not key.endswith("/"):
            with suppress(FileNotFoundError):
                self._call(lambda system: system.rm_file(self._path(key)))

    def remove_if_empty(self, folder: str) -> None:
        if self._protocol not in _NO_FOLDERS:
            with suppress(OSError):  # some file systems' rmdir deletes the content too
                self._call(lambda system: system.ls(self._path(folder)) or system.rmdir(self._path(folder)))
