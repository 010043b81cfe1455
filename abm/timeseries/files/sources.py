"""From paths and globs to tables: finding, unpacking and remembering files."""

import glob
import gzip
import hashlib
import io
import zipfile
import zlib
from collections import OrderedDict
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from abm.core.errors import InputError, suggest
from abm.timeseries.files import limits
from abm.timeseries.files.delimited import read_delimited
from abm.timeseries.files.json_tables import read_json
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.standards import read_standard
from abm.timeseries.files.table import NoTableError, Table, listing
from abm.timeseries.files.typed import read_parquet, read_workbook

_GZIP, _ZIP, _PARQUET, _OLD_EXCEL = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"PAR1", b"\xd0\xcf\x11\xe0"
_MEMBER_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".parquet", ".epw", ".nem12", ".gz", "")
_CACHE_FILES, _CACHE_BYTES = 16, 100_000_000


class _Parsed(NamedTuple):
    tables: list[Table]
    sha256: str
    unpacked_bytes: int


_cache: OrderedDict[tuple[object, ...], _Parsed] = OrderedDict()


def load_tables(spec: FileSeries) -> tuple[list[Table], dict[str, str]]:
    """The tables in the files of `spec`, and each file's SHA-256."""
    tables, hashes, total = [], {}, 0
    try:
        for path in _paths(spec.file):
            parsed = _load(path, spec)
            limits.check(
                f"{path}, with the files before it,", total := total + parsed.unpacked_bytes, limits.BYTES, "bytes"
            )
            tables += parsed.tables
            hashes[str(path)] = parsed.sha256
    except OSError as error:
        raise InputError(f"{error.filename or spec.file} cannot be read: {error.strerror}. Check the path.") from None
    return tables, hashes


def _paths(patterns: str | list[str]) -> list[Path]:
    paths: list[Path] = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        if "\0" in pattern:
            raise InputError(f"{pattern!r} is not a path.")
        path = Path(pattern)
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file, or several with a pattern such as {path / '*.csv'}.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Save the data in one.")
        found = [path] if path.exists() else _matches(path)
        if not found:
            near = suggest(path.name, [p.name for p in path.parent.iterdir()]) if path.parent.is_dir() else ""
            raise InputError(f"There is no file {path}. {near if near.startswith('Did') else 'Check the path.'}")
        paths += found
    limits.check(str(patterns)[:200], len(paths), limits.FILES, "files")
    return list(dict.fromkeys(paths))


def _matches(pattern: Path) -> list[Path]:
    """The files of a glob. A folder that exists is taken literally, even with brackets in its name."""
    root = next((folder for folder in pattern.parents if folder.is_dir()), Path())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207 (skips hidden files)
    return sorted(path for name in names if (path := root / name).is_file() and not path.name.startswith("~$"))


def _load(path: Path, spec: FileSeries) -> _Parsed:
    status = path.stat()
    limits.check(str(path), status.st_size, limits.BYTES, "bytes")
    key = (str(path), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, spec.sheet, spec.encoding)
    if (parsed := _cache.pop(key, None)) is None:
        raw = path.read_bytes()
        unpacker = _Unpacker(spec)
        tables = unpacker.tables(raw, str(path), spec.sheet)
        parsed = _Parsed(tables, hashlib.sha256(raw).hexdigest(), max(unpacker.unpacked_bytes, len(raw)))
    while _cache and (len(_cache) >= _CACHE_FILES or sum(p.unpacked_bytes for p in _cache.values()) > _CACHE_BYTES):
        _cache.popitem(last=False)
    _cache[key] = parsed
    return parsed


class _Unpacker:
    """Opens one file by its content, whatever its name, and counts what comes out of it."""

    def __init__(self, spec: FileSeries) -> None:
        self.encoding = spec.encoding
        self.unpacked_bytes = 0

    def tables(self, raw: bytes, name: str, sheet: str | None, depth: int = 0) -> list[Table]:
        if depth > 3:
            raise InputError(f"{name} lies in more than 3 archives within each other. Unpack the outer ones.")
        try:
            if raw.startswith(_GZIP):
                self._measure(gzip.GzipFile(fileobj=io.BytesIO(raw)), name)
                return self.tables(gzip.decompress(raw), name, sheet, depth + 1)
            if raw.startswith(_ZIP):
                return self._archive(raw, name, sheet, depth)
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, UnicodeError) as error:
            raise InputError(f"{name} cannot be unpacked ({error}). Download or unpack it again.") from None
        if raw.startswith(_PARQUET):
            return [read_parquet(raw, name)]
        if raw.startswith(_OLD_EXCEL):
            raise InputError(f"{name} is an old or a locked Excel file. Save it as xlsx or CSV, without a password.")
        if not raw or raw.isspace():
            raise InputError(f"{name} is empty. Export or download it again.")
        if tables := read_json(raw, name, self.encoding):
            return tables
        return [read_standard(raw, name, self.encoding) or read_delimited(raw, name, self.encoding)]

    def _measure(self, stream: IO[bytes] | gzip.GzipFile, name: str) -> None:
        """Count the unpacked bytes without keeping them, since an archive's own figure may be false."""
        while chunk := stream.read(1 << 22):
            self.unpacked_bytes += len(chunk)
            limits.check(name, self.unpacked_bytes, limits.BYTES, "bytes unpacked")

    def _archive(self, raw: bytes, name: str, sheet: str | None, depth: int) -> list[Table]:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        names = archive.namelist()
        limits.check(name, len(names), limits.FILES, "files")
        stated = sum(member.file_size for member in archive.infolist())
        limits.check(name, self.unpacked_bytes + stated, limits.BYTES, "bytes unpacked")
        if "[Content_Types].xml" in names:
            limits.check(name, stated, limits.WORKBOOK_BYTES, "bytes unpacked")
            self.unpacked_bytes += stated
            return [read_workbook(raw, name, sheet)]
        if "content.xml" in names:
            raise InputError(f"{name} is an OpenDocument file. Save it as xlsx or CSV.")
        members = sorted(member for member in names if _is_data(member))
        members = members or sorted(member for member in names if _is_data(member, (".zip", ".json")))
        chosen = [member for member in members if sheet in (member, PurePosixPath(member).name)]
        if sheet and not chosen and not any(member.endswith((".xlsx", ".zip")) for member in members):
            raise InputError(f"{name} holds no '{sheet}'. Set `sheet` to one of {listing(members)}.")
        tables = []
        for member in chosen or members:
            self._measure(archive.open(member), name)
            try:
                tables += self.tables(archive.read(member), f"{name}:{member}", None if chosen else sheet, depth + 1)
            except NoTableError:
                if member.lower().endswith((".csv", ".tsv")) and "meta" not in member.lower():
                    raise
        if not tables:
            raise InputError(f"{name} holds no CSV, xlsx or Parquet file with a table of times and values.")
        return tables


def _is_data(member: str, suffixes: tuple[str, ...] = _MEMBER_SUFFIXES) -> bool:
    path = PurePosixPath(member)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    about = path.stem.lower() in ("readme", "license", "licence")
    return not (hidden or about or member.endswith("/")) and path.suffix.lower() in suffixes


def forget_tables() -> None:
    """Free the files that are kept parsed."""
    _cache.clear()
