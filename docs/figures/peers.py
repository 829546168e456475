import csv
from pathlib import Path

import matplotlib.pyplot as plt

with Path("../measured/peers.csv").open(encoding="utf-8") as file:
    rows = list(csv.DictReader(file))[::-1]
figure, axes = plt.subplots(figsize=(7.5, 6.5), layout="constrained")
for peer in dict.fromkeys(row["peer"] for row in rows[::-1]):
    own = {place: row for place, row in enumerate(rows) if row["peer"] == peer}
    ratios = [float(row["the peer's time over ours"]) for row in own.values()]
    axes.barh(list(own), [ratio - 1 for ratio in ratios], left=1, label=peer)
axes.set_yticks(range(len(rows)), [row["job"] for row in rows])
axes.axvline(1, color="black", linewidth=0.8)
axes.set(xscale="log", xlabel="The peer's time over mocopula's. Left of 1, the peer is faster.")
axes.set_xticks([0.2, 0.5, 1, 2, 5, 10, 20, 50], ["0.2", "0.5", "1", "2", "5", "10", "20", "50"])
axes.legend(loc="lower right")
