"""Finished chunks on disk.

A store is a folder. `store.json` names its format, seed and package version. Each chunk is a Parquet
file that is written under another name and then renamed, and whose name holds the checksum of its bytes.
No file is ever changed, so sweeps can share a store without locks: at worst both compute the same row.
"""

import hashlib
import io
import json
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from .._base.checks import Integers
from .._base.faults import warn
from .._core import VERSION
from .._problem.policies import name_of
from .._write.atomic import write_files
from .tasks import Part

FORMAT = 1
_MANIFEST = "store.json"


def _chunk_name(content: bytes) -> str:
    return f"chunk-{hashlib.blake2b(content, digest_size=16).hexdigest()}.parquet"


class Store:
    def __init__(self, folder: Path, seed: int, adopt_seed: bool) -> None:
        """With `adopt_seed`, the store's own seed replaces `seed`, if it has one."""
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _MANIFEST).exists():
            self._create(seed)
        found = read_manifest(folder)
        self.seed = int(found["seed"])
        if found["version"] != VERSION:
            raise ValueError(
                f"the store {folder} was written by refillmatch {found['version']}, and this is {VERSION}, which "
                "may draw other values from a seed; use a new store, or open this one with read_sweep"
            )
        if self.seed != seed and not adopt_seed:
            raise ValueError(f"the store {folder} has seed {self.seed}, not {seed}; use that seed or a new store")

    def _create(self, seed: int) -> None:
        if any(self.folder.glob("chunk-*")) and not (self.folder / _MANIFEST).exists():
            raise ValueError(f"the store {self.folder} has chunks but no {_MANIFEST}; restore it or use a new store")
        draft = self.folder / f".{uuid.uuid4().hex}.json"
        write_files({draft: json.dumps(_stamp(seed), indent=2).encode()})
        try:
            # Unlike a rename, a link fails if another sweep was first.
            os.link(draft, self.folder / _MANIFEST)
        except OSError:
            if not (self.folder / _MANIFEST).exists():
                draft.replace(self.folder / _MANIFEST)
        finally:
            draft.unlink(missing_ok=True)

    def load(self) -> dict[str, Integers]:
        """By cell name, rows of replicate, matched and optimum."""
        chunks = [
            chunk.select("cell", "replicate", "matched", "optimum")
            for chunk in read_chunks(self.folder, _stamp(self.seed))
        ]
        cells = pl.concat(chunks).fill_null(-1).partition_by("cell", as_dict=True, include_key=False) if chunks else {}
        return {str(name): rows.to_numpy() for (name,), rows in cells.items()}

    def save(self, parts: list[Part], results: list[Integers]) -> None:
        described = [
            {
                "cell": cell.name(),
                **cell.model._fields(),
                "policy": name_of(cell.policy),
                "engine": cell.engine,
            }
            for _, cell, _ in parts
        ]
        matched, optimum = np.concatenate(results).T
        frame = pl.DataFrame(described)[np.repeat(np.arange(len(parts)), [len(rows) for rows in results])]
        frame = frame.with_columns(
            replicate=np.concatenate([np.arange(part.replicates.start, part.replicates.stop) for part in parts]),
            matched=matched,
            optimum=pl.Series(optimum).replace(-1, None),
        )
        frame.write_parquet(buffer := io.BytesIO(), metadata={"refillmatch": json.dumps(_stamp(self.seed))})
        write_files({self.folder / _chunk_name(buffer.getvalue()): buffer.getvalue()})


def _stamp(seed: int) -> dict[str, Any]:
    # The seed is text, because many JSON readers round large integers.
    return {"format": FORMAT, "version": VERSION, "seed": str(seed)}


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / _MANIFEST
    try:
        found = dict(json.loads(path.read_bytes()))
        if found["format"] == FORMAT:
            return {"format": FORMAT, "version": str(found["version"]), "seed": str(int(found["seed"]))}
    except (ValueError, TypeError, KeyError):
        raise ValueError(f"{path} is damaged; restore it or use a new store") from None
    raise ValueError(f"{path} has format {found['format']}, and this refillmatch reads {FORMAT}; upgrade it")


def read_chunks(folder: Path, stamp: dict[str, Any]) -> Iterator[pl.DataFrame]:
    """The sound chunks. A damaged one is named and left out; one from another sweep is an error."""
    for path in sorted(folder.glob("chunk-*.parquet")):
        content = path.read_bytes()
        if path.name != _chunk_name(content):
            cause = "is damaged" if re.fullmatch("chunk-[0-9a-f]{32}", path.stem) else "has been renamed"
            warn(
                f"{path} {cause}, so it is not used and a sweep computes its rows again; delete it to end this warning"
            )
        elif (found := json.loads(pl.read_parquet_metadata(io.BytesIO(content)).get("refillmatch", "{}"))) != stamp:
            raise ValueError(f"{path} comes from another store: it has {found}, and this store has {stamp}")
        else:
            yield pl.read_parquet(io.BytesIO(content))
