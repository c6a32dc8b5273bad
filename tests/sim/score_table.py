"""Prints the score table of simulator.md: PYTHONPATH=tests python tests/sim/score_table.py"""

from setwatt_host.sim.plants import MODELS
from support.simulations import SIGNALS, real_signal, score_of


def cell(plant, signal):
    copied, copied_mw = score_of(plant, signal, pass_through=True)
    controlled, controlled_mw = score_of(plant, signal)
    return f"{copied:.3f} → {controlled:.3f} ({controlled_mw / copied_mw - 1:+.0%})"


if __name__ == "__main__":
    print("| Signal | " + " | ".join(MODELS) + " |\n" + "|---" * (len(MODELS) + 1) + "|")
    for name in SIGNALS:
        signal = real_signal(name)
        print(
            f"| {name} | " + " | ".join(cell(plant, signal) for plant in MODELS) + " |", flush=True
        )
