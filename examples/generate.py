"""Writes the example log: a week of made-up requests for six made-up campaigns."""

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


def files() -> dict[str, str]:
    source, start = random.Random(1), dt.datetime(2026, 3, 23)
    seconds = sorted(86_400 * (i % 7) + int(source.triangular(5, 24, 19) * 3600) for i in range(2000))
    lines = ["time,request,campaigns"]
    for i, second in enumerate(seconds):
        eligible = "|".join(name for name, chance in INTEREST.items() if source.random() < chance)
        lines.append(f"{start + dt.timedelta(seconds=second)},r{i:04},{eligible}")
    return {"requests.csv": "\n".join(lines) + "\n", "budgets.csv": BUDGETS, "refills.csv": REFILLS}


if __name__ == "__main__":
    for name, text in files().items():
        Path(__file__).with_name(name).write_text(text, newline="\n")
