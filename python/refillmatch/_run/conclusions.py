"""What a replay's summary comes to, in plain sentences."""

from collections.abc import Iterator, Mapping
from typing import Any


def amount(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 1 else f"{value:.3g}"


def conclusions(summary: Mapping[str, Any], arrivals: str, node: str) -> Iterator[str]:
    """`arrivals` and `node` are the words to use for them."""
    priced, name = summary["priced"], summary["best"]["policy"]
    key, verb = ("value", "earns") if priced else ("matched", "serves")
    scores = {policy: score[key] for policy, score in summary["policies"].items()}
    best, others = scores[name], {policy: score for policy, score in scores.items() if policy != name}

    def count(value: float) -> str:
        return amount(value) if priced else f"{amount(value)} {arrivals[: len(arrivals) - (value == 1)]}"

    if not others:
        yield f"The policy {name} {verb} {count(best)}."
    elif best == others[second := max(others, key=others.__getitem__)]:
        tied = (
            "Every policy" if best == min(others.values()) else f"No policy beats {name}, which ties with {second} and"
        )
        yield f"{tied} {verb} {count(best)}."
    else:
        lead = amount(best - others[second])
        yield f"The best policy is {name}: it {verb} {count(best)}, which is {lead} more than {second}."

    if (top := summary["bound" if priced else "optimum"]) is not None:
        routing, budget = max(top - best, 0), max(summary["potential"] - top, 0)
        by_routing = (
            f"perfect routing would add {'at most ' * priced}{count(routing)}"
            if routing
            else "no routing would do better"
        )
        by_budget = (
            f"unlimited budgets would add {count(budget)} beyond that" if budget else "the budgets are enough for all"
        )
        if best >= summary["potential"]:
            yield f"Nothing is lost: all {arrivals} that have an eligible {node} are served as well as they can be."
        else:
            yield f"{'Budget' if budget >= routing else 'Routing'} is the main limit: {by_routing}, and {by_budget}."

    if advice := summary["advice"]:
        step = f"{advice['step']:.0%}"
        for first in advice["raise"][:1]:
            gain, extra, share = count(first["gain"]), amount(first["extra_budget"]), f"{first['extra_share']:.0%}"
            why = "" if share == step else f", because each amount is raised by {step} and rounded up"
            more = f"an extra budget of {extra} would add {gain}"
            yield f"Raise {node} {first['campaign']} first: {more}. That is {share} more budget{why}."
        if not advice["raise"] and best < summary["potential"]:
            yield f"No {node} that was tried gains from {step} more budget."
        if cuts := [str(cut["campaign"]) for cut in advice["cut"]]:
            more = f" and {advice['cuttable'] - 3:,} more" * (len(cuts) > 3)
            whose = f"budgets of {node}s" if len(cuts) > 1 else f"budget of {node}"
            yield f"The {whose} {', '.join(cuts[:3])}{more} could be cut by {step} at no loss."
    if sizing := summary["serve"]:
        target = f"{100 * sizing['target']:g}% of the {arrivals} that have an eligible {node}"
        yield f"To serve {target}, {name} needs {sizing['factor']:g} times every budget, cap and refill, rounded."
