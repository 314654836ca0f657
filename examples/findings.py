"""Every figure and number of docs/noise.md: python examples/findings.py FOLDER

It takes about ten minutes on two cores. The simulations are kept in the folder, so it resumes.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns

import compare
import ode
from compare import plots

p = ode.Parameters.preset("bistable")
out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/findings")
SIZES = [0.25, 1, 4]
GREEN = "#009E73"


def simulated(name, axes, precision):
    return compare.noise_landscape(p, axes, precision=precision, seed=1, out=out / name)


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string(index=False)}", flush=True)


def against_size(ax, theory, simulation, label):
    sns.lineplot(theory, x="size", y="estimate", color=GREEN, label=label, ax=ax)
    errors = [simulation.eval("estimate - low"), simulation.eval("high - estimate")]
    ax.errorbar(simulation["size"], simulation["estimate"], errors, fmt="o", color=GREEN)
    ax.set(xscale="log", xlabel="Size (times the paper's population)")


def the_step_is_blurred():
    _, axes = plt.subplots(1, 2, figsize=(9.5, 3.6), sharey=True)
    starts = simulated("starts", {"size": SIZES, "R0": [0.1, 0.3, 0.5, 0.7, 0.9]}, 0.03)
    lives = simulated("lives", {"size": SIZES, "L": [*range(27, 43), 33.5, 34.5, 35.5]}, 0.03)
    fine = {"R0": np.linspace(0, 1, 101), "L": np.linspace(27, 42, 101)}
    for ax, (name, values), points in zip(axes, fine.items(), (starts, lives), strict=True):
        theory = compare.noise_landscape(p, {"size": [*SIZES, 64], name: values})
        plots.win_probability(theory, points, ax=ax).label_outer()
    axes[0].set_title("L = 35 years")
    axes[1].set_title("$R_0$ = 0.5")
    plots.save(axes[0], out / "noise.png")
    show("By start", starts[["size", "R0", "p_multiple_mating", "low", "high", "replicates"]])
    return lives


def the_switch_moves_and_the_start_matters(lives):
    sizes = 2.0 ** np.arange(-2, 7)
    theory = compare.noise_landscape(p, {"size": sizes, "L": np.linspace(24, 48, 97)})
    zones = compare.switch_zone(theory), compare.switch_zone(lives)
    show("The switch, by theory", zones[0].query("size in (0.25, 1, 4, 16, 64)"))
    show("The switch, by simulation", zones[1])
    ends = (
        compare.noise_landscape(p, {"size": sizes, "R0": [0.1, 0.9]}),
        simulated("ends", {"size": [0.25, 0.5, 1, 2, 4], "R0": [0.1, 0.9]}, 0.01),
    )
    for name, cells in zip(("theory", "simulation"), ends, strict=True):
        show(f"The start's effect, by {name}", compare.start_effect(cells))
        show("The size from which it is above 0.95", compare.bistability_onset(cells))

    _, axes = plt.subplots(1, 3, figsize=(11, 3.3))
    for ax, quantity, label in zip(axes, ("shift", "width"), ("ODE", "ODE's band"), strict=False):
        rows = [zone[zone["quantity"] == quantity] for zone in zones]
        against_size(ax, *rows, "Theory; points: simulation")
        ax.axhline(rows[0]["ode"].iloc[0], color="#222222", ls="--", label=label)
    against_size(axes[2], *map(compare.start_effect, ends), "Theory; points: simulation")
    axes[2].axhline(0.8, color="grey", ls=":", label="Drift alone")
    labels = (
        "Shift of the switch in L (years)",
        "Uncertain zone in L (years)",
        "Effect of the start (probability)",
    )
    for ax, label in zip(axes, labels, strict=True):
        ax.set_ylabel(label)
        ax.legend()
    plots.save(axes[0], out / "switch.png")


def asr_as_an_index():
    plane = {"L": np.linspace(10, 50, 41), "t1": np.linspace(30, 60, 41)}
    _, ax = plt.subplots(figsize=(6.2, 4.6))
    plots.save(plots.probability_map(compare.noise_landscape(p, plane), ax=ax), out / "map.png")
    coarse = {"size": [1, 4], "L": np.linspace(20, 50, 11), "t1": np.linspace(39, 60, 8)}
    cells = simulated("plane", coarse, 0.08)
    show("How often a rule names the winner", compare.asr_skill(cells))


if __name__ == "__main__":
    plots.use_style()
    the_switch_moves_and_the_start_matters(the_step_is_blurred())
    asr_as_an_index()
