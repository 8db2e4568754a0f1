"""Draws cost against packet loss, with 95 % intervals, for the built-in controls and a coordinator of your own.

Usage: python packet_loss.py [SEEDS] [STEPS]
It needs matplotlib, and writes packet-loss.png and the folder packet-loss.
"""

import sys

import matplotlib.pyplot as plt
from admm import TextbookAdmm

import mmgsim

LOSS = "communication.link.0.loss"


def main(seeds: int = 10, steps: int = 24) -> None:
    # Over half-second links, a deadline of five minutes leaves room for fewer rounds as more messages are lost.
    links = {"deadline_seconds": 300, "link": [{"delay_ms": 250}]}
    sweep = mmgsim.sweep(
        mmgsim.init("packet-loss", example="winter"),
        out="packet-loss/sweep",
        vary={LOSS: [0.0, 0.2, 0.4, 0.6]},
        seed=range(seeds),
        control=["central", "admm", "peer", "independent"],
        coordinator={"textbook": TextbookAdmm()},
        set={"communication": links, "time.steps": steps},
    )
    costs = sweep.table("statistics").query("figure == 'comparable_cost'")
    print(costs[[LOSS, "run", "n", "mean", "ci_low", "ci_high", "difference", "flagged"]].to_string(index=False))

    _, axes = plt.subplots(layout="constrained")
    for run, rows in costs.groupby("run", sort=False):
        bars = axes.errorbar(100 * rows[LOSS], rows["mean"], rows["ci_high"] - rows["mean"], capsize=3, label=run)
        # A breach is not priced, so a run that has one can look cheap.
        flagged = rows[rows["flagged"] > 0]
        axes.plot(100 * flagged[LOSS], flagged["mean"], "^", color=bars[0].get_color(), markerfacecolor="white")
    axes.set(xlabel="Messages lost (%)", ylabel=f"Cost ({sweep[0].summary['currency']})")
    axes.set_title(f"Means of {seeds} seeds. A triangle marks a breach that was avoidable.", fontsize="medium")
    axes.legend()
    plt.savefig("packet-loss.png", dpi=150)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
