"""The replicate files. A chunk is one scenario's fits for one block of replicates.

A chunk's name is fixed by its scenario and block, its contents by the config, and it is written in one
step. So whoever computes it, however often, no replicate can be counted twice or seen half written.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fwsim.study.store.manifest import MANIFEST, Manifest, StoredScenario
from fwsim.tables import atomic_write

REPLICATES = "replicates"

# The footer holds a CRC-32 of the whole file, taken with its own digits as zeros.
_CHECKSUM_MARK, _BLANK = b"crc32=", b"00000000"


def chunk_path(folder: Path, scenario: StoredScenario, block: range) -> Path:
    return folder / REPLICATES / f"{scenario.name}-{block.start:08d}.parquet"


def write_chunk(path: Path, rows: pa.Table, fingerprint: str, replicates: int, code: str = "") -> None:
    sink = pa.BufferOutputStream()
    # Estimates do not repeat, so a dictionary or statistics for them would only cost time.
    repeating = [each.name for each in rows.schema if each.type != pa.float64()]
    with pq.ParquetWriter(sink, rows.schema, use_dictionary=repeating, write_statistics=False) as writer:
        writer.write_table(rows)
        stamp = {
            "fingerprint": fingerprint,
            "replicates": str(replicates),
            "code": code,
            "checksum": _CHECKSUM_MARK + _BLANK,
        }
        writer.add_key_value_metadata({f"fwsim.{key}": value for key, value in stamp.items()})
    data = bytearray(sink.getvalue())
    data[_checksum_place(data)] = b"%08x" % zlib.crc32(data)
    atomic_write(path, bytes(data))


def _checksum_place(data: bytearray) -> slice:
    start = data.rfind(_CHECKSUM_MARK) + len(_CHECKSUM_MARK)
    return slice(start, start + len(_BLANK))


class DamagedChunkError(Exception):
    pass


class Chunk:
    """A file that has passed its checksum."""

    def __init__(self, path: Path) -> None:
        data = bytearray(path.read_bytes())
        place = _checksum_place(data)
        stated, data[place] = bytes(data[place]), _BLANK
        if stated != b"%08x" % zlib.crc32(data):
            raise DamagedChunkError(path)
        self._file = pq.ParquetFile(pa.BufferReader(data))
        self.fingerprint: str = self._file.metadata.metadata[b"fwsim.fingerprint"].decode()
        self.replicates = int(self._file.metadata.metadata[b"fwsim.replicates"])
        self.code: str = self._file.metadata.metadata.get(b"fwsim.code", b"").decode()
        self.columns: list[str] = self._file.schema_arrow.names

    def read(self, columns: Sequence[str] | None = None) -> pa.Table:
        return self._file.read(columns, use_threads=False).replace_schema_metadata()

    def read_as(self, schema: pa.Schema) -> pa.Table:
        """A chunk that was copied in from a run by an earlier version may lack some columns, which are left empty."""
        rows = self.read([name for name in schema.names if name in self.columns])
        for each in schema:
            if each.name not in self.columns:
                rows = rows.append_column(each, pa.nulls(len(rows), each.type))
        return rows.select(schema.names)


@dataclass
class Inventory:
    """What a pass over a study's chunks has found."""

    folder: Path
    manifest: Manifest
    damaged: list[Path] = field(default_factory=list)
    foreign: list[Path] = field(default_factory=list)  # sound, but from another config or version

    def open(self, scenario: StoredScenario, block: range) -> Chunk | None:
        """The chunk, if it is there and belongs to this study. It may hold only the start of the block."""
        path = chunk_path(self.folder, scenario, block)
        try:
            chunk = Chunk(path)
        except FileNotFoundError:
            return None
        except DamagedChunkError:
            self.damaged.append(path)
            return None
        if chunk.fingerprint != scenario.fingerprint or not self._is_trusted(chunk.code):
            self.foreign.append(path)
            return None
        return chunk

    def _is_trusted(self, code: str) -> bool:
        return code in ("", *self.manifest.trusted_code) or code == self.manifest.code

    def fits(self, scenario: StoredScenario, columns: list[str]) -> pa.Table:
        """Every stored fit of one scenario. `columns` must include `replicate`."""
        parts = [self.manifest.arrow_schema.empty_table().select(columns)]
        for block in self.manifest.blocks():
            if chunk := self.open(scenario, block):
                rows = chunk.read_as(parts[0].schema)
                if chunk.replicates > len(block):
                    rows = rows.filter(rows["replicate"].to_numpy() < block.stop)
                parts.append(rows)
        return pa.concat_tables(parts)

    def strays(self) -> list[Path]:
        """Files that pandas or arrow would read with the rest, but that the study does not call for."""
        blocks = list(self.manifest.blocks())
        expected = {chunk_path(self.folder, each, block) for each in self.manifest.scenarios for block in blocks}
        return sorted(path for path in parquet_files(self.folder / REPLICATES) if path not in expected)


def parquet_files(folder: Path) -> list[Path]:
    """Those that pandas or arrow would read. On shared drives, macOS leaves a `._NAME` beside each file."""
    return list(folder.glob("[!._]*.parquet"))


def newest_first(folders: Sequence[Path]) -> list[Path]:
    """By when each study last stored a fit.

    Summarizing rewrites the tables, so their times say nothing. A study that has only its tables came from elsewhere,
    as in a clone, which dates every file afresh: it goes last.
    """

    def last_work(folder: Path) -> tuple[bool, float]:
        chunks = [path.stat().st_mtime for path in parquet_files(folder / REPLICATES)]
        return (folder / REPLICATES).exists(), max(chunks, default=(folder / MANIFEST).stat().st_mtime)

    return sorted(folders, key=last_work, reverse=True)


def name_some(paths: Sequence[Path]) -> str:
    if len(paths) > 3:
        return f"{len(paths):,} files, such as {paths[0]}"
    return ", ".join(map(str, paths))
