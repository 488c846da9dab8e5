"""`refillmatch replay`."""

from pathlib import Path
from typing import Annotated

import typer

from .. import _seeds
from .._match import match
from .._policies import POLICIES
from . import options as flag
from .output import print_json, print_table


def replay(
    file: Annotated[Path, typer.Argument(help="An edge list or a Matrix Market file.")],
    policy: flag.Policies = None,
    initial: flag.Initial = 1,
    ties: flag.Ties = "random",
    seed: flag.Seed = None,
    json: flag.Json = False,
) -> None:
    """Play policies on a graph file."""
    from .._io.graph import read_graph

    instance, seed = read_graph(file, initial=initial), _seeds.resolve(seed)
    names = flag.items(policy) if policy else [name for name in POLICIES if name != "relative-balance"]
    sizes = {name: match(instance, name, ties=ties, rng=seed).size for name in names}
    if json:
        print_json({"policies": {name: {"matched": size} for name, size in sizes.items()}, "seed": seed})
    else:
        print_table(
            f"{file}: {instance.horizon:,} arrivals, {instance.n:,} nodes",
            ["Policy", "Matched"],
            sizes.items(),
        )
