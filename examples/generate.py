"""Writes the example logs. All campaigns and requests are made up."""

import datetime as dt
import random
from pathlib import Path

BUDGETS = """\
campaign,initial,cap,refill,every
bikes,45,45,45,daily
books,60,150,60,daily
coffee,8,12,2,hourly
games,250,250,250,weekly
shoes,15,30,15,6h
travel,200,,,
"""
REFILLS = "time,campaign,amount\n2026-03-27 09:00,travel,60\n"
INTEREST = {"bikes": 0.35, "books": 0.1, "coffee": 0.3, "games": 0.3, "shoes": 0.2, "travel": 0.35}
MONDAY = dt.datetime(2026, 3, 23)
KEYWORDS = ["gift", "sale", "weekend", "outdoor", "kids", "cheap", "review", "near me", "new", "delivery"]
AD_BUDGETS = """\
campaign,initial,cap,refill,every
bikes,$25.00,$25.00,$25.00,daily
books,$12.50,$37.50,$12.50,daily
coffee,$15.00,$15.00,$15.00,daily
games,$140.00,,,
shoes,$20.00,$40.00,$20.00,daily
travel,$99.99,,,
"""
QUOTAS = """\
campaign,initial,cap,refill,every,refill_offset
east,30000,30000,30000,1min,0s
west,20000,20000,20000,1min,20s
north,20000,20000,20000,1min,40s
spare,15000,15000,100,1s,
"""


def week(seed: int, start: dt.datetime) -> list[str]:
    source, lines = random.Random(seed), ["time,request,campaigns"]
    for i, moment in enumerate(moments(source, start, 2000)):
        eligible = "|".join(name for name, chance in INTEREST.items() if source.random() < chance)
        lines.append(f"{moment},r{i:04},{eligible}")
    return lines


def moments(source: random.Random, start: dt.datetime, count: int) -> list[dt.datetime]:
    """Over seven days, with a peak in the evening."""
    seconds = sorted(86_400 * (i % 7) + int(source.triangular(5, 24, 19) * 3600) for i in range(count))
    return [start + dt.timedelta(seconds=second) for second in seconds]


def ads() -> dict[str, list[str]]:
    """Search queries, and what each advertiser bids on each keyword and expects to get from it."""
    source, bids = random.Random(3), ["key,campaign,bid,worth"]
    for key in KEYWORDS:
        for name in sorted(source.sample(list(INTEREST), 3)):
            bid = source.uniform(0.2, 1.5)
            bids.append(f"{key},{name},${bid:.2f},${bid * source.uniform(0.5, 4):.2f}")
    queries = [f"{moment},{source.choice(KEYWORDS)}" for moment in moments(source, MONDAY, 2000)]
    return {"queries": ["time,key", *queries], "bids": bids, "budgets": AD_BUDGETS.splitlines()}


def tokens() -> dict[str, list[str]]:
    """Half an hour of calls to a language model, in bursts."""
    source, calls, moment = random.Random(4), ["time,input_tokens,output_tokens"], MONDAY + dt.timedelta(hours=9)
    for _ in range(1500):
        moment += dt.timedelta(seconds=source.expovariate(1 / 20 if source.random() < 0.03 else 1 / 0.6))
        sizes = (1 + int(source.lognormvariate(mean, 0.6)) for mean in (7, 5))
        calls.append(",".join([moment.isoformat(" ", "milliseconds"), *map(str, sizes)]))
    return {"calls": calls, "quotas": QUOTAS.splitlines()}


def files() -> dict[str, str]:
    tables = {"requests": week(1, MONDAY), "last_week": week(2, MONDAY - dt.timedelta(7))}
    tables |= {"budgets": BUDGETS.splitlines(), "refills": REFILLS.splitlines()}
    tables |= {f"{make.__name__}/{name}": lines for make in (ads, tokens) for name, lines in make().items()}
    return {f"{name}.csv": "\n".join(lines) + "\n" for name, lines in tables.items()}


if __name__ == "__main__":
    for name, text in files().items():
        (path := Path(__file__).parent / name).parent.mkdir(exist_ok=True)
        path.write_text(text, newline="\n")
