"""Draws the README's figure."""

from pathlib import Path

from matplotlib.figure import Figure

import refillmatch as rm

figure = Figure(figsize=(10.5, 3.7), layout="constrained")
left, right = figure.subplots(1, 2)
model = rm.ErdosRenyi(n=10**8, horizon=10**9, degree=2, refill_rate=0.5, cap=3)
rm.plot.paths(rm.simulate(model, replicates=30, rng=1, checkpoints=range(0, 10**9 + 1, 10**7)), left, centred=True)
models = rm.grid(n=1000, tau=30, degree=2, refill_rate=[i / 10 for i in range(1, 17)], cap=3)
rm.plot.sweep(rm.sweep(models, replicates=10, rng=1, optimum=True), right)
figure.savefig(Path(__file__).with_name("overview.png"), dpi=90, metadata={"Software": None})
