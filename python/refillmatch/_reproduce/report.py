"""The findings as one self-contained page, and as CSV."""

import base64
import csv
import io
from collections.abc import Callable
from html import escape
from typing import Any

from .._base.extras import require
from .._core import VERSION
from .findings import CONFIDENCE, Check, Finding, verdict

FORMAT = 1

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a; }
h2 { margin-top: 2.5rem; border-top: 1px solid #ccc; padding-top: 1.2rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: .35rem .7rem .35rem 0; border-bottom: 1px solid #ddd; vertical-align: top; }
td + td, .yes, .no { white-space: nowrap; }
.summary td { white-space: normal; }
.summary td:first-child { white-space: nowrap; }
.yes { color: #005a8f; font-weight: 600; }
.no { color: #b03a00; font-weight: 600; }
.figures { display: flex; flex-wrap: wrap; gap: 1rem; margin-top: 1rem; }
figure { margin: 0; flex: 0 1 31.5rem; }
img { width: 100%; }
figcaption, .method { color: #555; font-size: .9rem; }
"""


def _badge(judged: Check | Finding) -> str:
    words = judged.verdict if isinstance(judged, Finding) else verdict(judged.holds)
    return f'<span class="{"yes" if judged.holds else "no"}">{"✓" if judged.holds else "✗"} {words}</span>'


def _table(header: list[str], rows: list[list[str]], kind: str = "") -> str:
    lines = ["".join(f"<th>{cell}</th>" for cell in header)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    return f'<div class="table {kind}"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def _row(check: Check) -> list[str]:
    measured, tolerance = check.measured, f" ± {check.tolerance:.1g}" if check.tolerance else ""
    interval = "no spread" if measured.low == measured.high else f"{measured.low:.7g} to {measured.high:.7g}"
    predicted = f"{check.relation} {check.predicted:.7g}{tolerance}"
    return [escape(check.quantity), predicted, f"{measured.value:.7g}", interval, _badge(check)]


def _figure(caption: str, draw: Callable[[Any], object]) -> str:
    canvas = require("matplotlib.figure", "plot").Figure(figsize=(5.8, 4.1), layout="constrained")
    draw(canvas.subplots())
    canvas.savefig(image := io.BytesIO(), format="png", dpi=170, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'


def page(findings: list[Finding], seed: int, quick: bool) -> str:
    summary = [[f'<a href="#r{i}">{f.name}</a>', escape(f.claim), _badge(f)] for i, f in enumerate(findings)]
    header = ["Quantity", "Predicted", "Measured", f"{CONFIDENCE:.3%} interval", "Verdict"]
    sections = "".join(
        f'<h2 id="r{i}">{found.name}: {_badge(found)}</h2><p>{escape(found.claim)}</p>'
        f'<p class="method">{escape(found.method)}</p>{_table(header, [_row(check) for check in found.checks])}'
        f'<div class="figures">{"".join(_figure(*figure) for figure in found.figures.items())}</div>\n'
        for i, found in enumerate(findings)
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Dynamic online matching with budget refills: the results, checked</title><style>{_STYLE}</style></head><body>
<h1>The paper's results, checked</h1>
<p>Experiments on <cite>Dynamic online matching with budget refills</cite>, by Maria Cherifa, Clément Calauzènes and
Vianney Perchet. A check is confirmed when its interval, widened by any tolerance shown, agrees with the prediction;
for “below” and “above”, the whole interval must be on that side. A result that “holds as τ grows” is true of long
horizons only, and one of its checks shows a short horizon at which it fails.</p>
<p class="method">refillmatch {VERSION}, seed {seed}{", quick sizes" * quick}.
The numbers are in checks.csv and points.csv.</p>
{_table(["Result", "Claim", "Verdict"], summary, "summary")}
{sections}</body></html>
"""


def check_rows(findings: list[Finding]) -> list[dict[str, Any]]:
    return [
        {
            "result": found.name,
            "quantity": check.quantity,
            "relation": check.relation,
            "predicted": float(check.predicted),
            "tolerance": check.tolerance,
            "measured": check.measured.value,
            "low": float(check.measured.low),
            "high": float(check.measured.high),
            "verdict": verdict(check.holds),
        }
        for found in findings
        for check in found.checks
    ]


def point_rows(findings: list[Finding]) -> list[dict[str, Any]]:
    return [
        {"result": found.name, "series": series, "x": x, "predicted": predicted}
        | {"measured": measure.value, "low": measure.low, "high": measure.high}
        for found in findings
        for series, x, predicted, measure in found.points
    ]


def as_csv(rows: list[dict[str, Any]], seed: int) -> str:
    provenance = {"seed": seed, "version": VERSION, "format": FORMAT}
    writer = csv.DictWriter(text := io.StringIO(), [*rows[0], *provenance], lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | provenance for row in rows)
    return text.getvalue()
