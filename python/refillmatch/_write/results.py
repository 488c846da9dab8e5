"""Writes a replay's assignments and per-campaign totals."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from .._problem.instance import Instance, request_ids
from .._run.match import Matching
from .._run.totals import node_totals
from .atomic import write_files

FORMAT = 1
KINDS = ("csv", "parquet")


def encode(frame: pl.DataFrame, kind: str) -> bytes:
    """In CSV, text that a spreadsheet would run as a formula gets an apostrophe in front, and so does text
    that already starts that way: removing one apostrophe from such cells gives the labels back."""
    buffer = io.BytesIO()
    if kind == "parquet":
        frame.write_parquet(buffer, metadata={"refillmatch_format": str(FORMAT)})
    else:
        text = pl.selectors.string(include_categorical=True) | pl.selectors.enum()
        safe = frame.lazy().with_columns(text.cast(pl.String).str.replace(r"^('*[=+\-@\t\r])", "'$1"))
        # Without the mark, Excel reads UTF-8 as a code page.
        safe.sink_csv(buffer, include_bom=True)
    return buffer.getvalue()


def write_replay(
    folder: Path, instance: Instance, results: Mapping[str, Matching], summary: Mapping[str, Any], kind: str
) -> None:
    names = pl.Series(np.arange(instance.n)) if instance.labels is None else pl.Series(instance.labels, dtype=pl.String)
    ids = request_ids(instance)
    columns = {"request": pl.Series(np.arange(instance.horizon) if ids is None else ids)}
    if instance.times is not None:
        columns["time"] = pl.Series(instance.times)
        if instance.timezone is not None:
            zone = getattr(instance.timezone, "key", "UTC")
            columns["time"] = columns["time"].dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    # The index -1 of an unserved request picks the null at the end.
    choices = pl.concat([names, names.clear(1)])
    columns |= {policy: choices.gather(result.assignment) for policy, result in results.items()}
    totals = [
        pl.DataFrame({**node_totals(instance, result), "node": names}).select(pl.lit(policy).alias("policy"), pl.all())
        for policy, result in results.items()
    ]
    contents = {
        f"assignments.{kind}": encode(pl.DataFrame(columns), kind),
        f"campaigns.{kind}": encode(pl.concat(totals).rename({"node": "campaign"}), kind),
        "summary.json": json.dumps({"format": FORMAT, **summary}, indent=2).encode(),
    }
    write_files({folder / name: content for name, content in contents.items()})
