"""Every figure and number of the findings for one population: findings.py FOLDER [quick]

They stand in docs/noise-one-population.md, and in docs/paper.md under "Why the switch follows the
ASR". It takes twenty minutes on two cores. `quick` is a rough run of a minute or two, with tiny
populations, which only shows that everything works.
"""

import math
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scipy
import seaborn as sns

import abm
import compare
import ode
from compare import plots

p = ode.Parameters.preset("bistable")
inheriting = p.extend("inheritance", epsilon=0.002)
out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/findings")
QUICK = "quick" in sys.argv[2:]
SIZES = [0.25, 0.3] if QUICK else [0.25, 1, 4]
KINDS = {"guarding": "Guarding", "multiple_mating": "Multiple mating"}
GREEN, INK = "#009E73", "#222222"
SIZE = "Size (times the paper's population)"


def full(value, quick):
    return quick if QUICK else value


def show(title, table):
    print(
        f"\n{title}\n{pd.DataFrame(table).to_string(index=False, float_format='%.4g')}", flush=True
    )


def the_papers_sample():
    """Sets from the paper's ranges that can live, with the ODE's winner and the formulas' band."""
    sets = ode.sensitivity(full(20_000, 400), stop=None, seed=1).samples.query("kept").copy()
    crowding = sets.eval("nu * P")
    f = 1 / sets.eval("t1 - L / 2") + sets["mu"] * (1 + crowding)
    m = 1 / sets.eval("t2 - L / 2") + sets["mu"] * (sets["k"] + crowding)
    g = sets["g"]
    c = sets["c"] = (sets["beta"] + f + m) / (sets["sigma"] + f)

    # An edge's reciprocal is 0 where there is no such edge.
    has_root = c <= (1 - np.sqrt(g)) ** 2
    lower = ((1 + g - c + np.sqrt(((1 + g - c) ** 2 - 4 * g).abs())) / 2).where(has_root, 0)
    upper = (1 - g - c).clip(lower=0)
    sets["guarding_above"] = 1 / lower
    sets["multiple_mating_below"] = 1 / upper
    sets["switch"] = 1 / ((1 - sets["R0"]) * lower + sets["R0"] * upper)
    sets["winner"] = np.where(sets["R"] < 0.5, "guarding", "multiple_mating")
    edges = sets[["guarding_above", "multiple_mating_below"]]
    below, above = edges.min(axis=1) / sets["ASR"], sets["ASR"] / edges.max(axis=1)
    sets["distance"] = (np.maximum(below, above) - 1).clip(lower=0)
    return sets


def the_formulas_part_the_winners(sets):
    guards = sets["winner"] == "guarding"
    thresholds = np.arange(1, 2, 0.01)
    hits = [((sets["ASR"] > threshold) == guards).mean() for threshold in thresholds]
    best = thresholds[np.argmax(hits)]
    is_right = (sets["ASR"] > sets["switch"]) == guards
    is_outside = sets["distance"] > 0
    numbers = {
        "sets": len(sets),
        "best single ASR": best,
        "it is right in": max(hits),
        "the formulas are right in": is_right.mean(),
        "outside their band": is_outside.mean(),
        "right there": is_right[is_outside].mean(),
        "without a lower edge": np.isinf(sets["guarding_above"]).mean(),
        "c, 5%": sets["c"].quantile(0.05),
        "c, 95%": sets["c"].quantile(0.95),
    }
    show("Who names the ODE's winner", numbers.items())
    exact = ode.switch_asr(p, ages=False)
    show("The preset's edges, without the formulas", [vars(exact)])

    figure, axes = plt.subplots(1, 2, figsize=(9.5, 3.6), sharey=True)
    panels = (
        (
            sets["ASR"],
            best,
            "ASR (males per female)",
            f"The best single ASR: {max(hits):.1%} right",
        ),
        (
            sets["ASR"] / sets["switch"],
            1,
            "ASR over the formulas' switch (ratio)",
            f"The formulas: {is_right.mean():.1%} right",
        ),
    )
    for ax, (values, threshold, label, title) in zip(axes, panels, strict=True):
        bins = threshold * np.linspace(0, 2.6, 105)
        for kind, name in KINDS.items():
            looks = {"color": plots.COLOURS[kind], "alpha": 0.65, "label": f"{name} wins"}
            ax.hist(values[sets["winner"] == kind], bins, **looks)
        ax.axvline(threshold, color=INK, lw=1, label="The rule's threshold")
        ax.set(xlabel=label, title=title, xlim=bins[[0, -1]])
    axes[0].set_ylabel("Parameter sets (count)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    plots.save(figure, out / "formulas.png")


def parameters_in(row):
    return ode.Parameters(**{name: row[name] for name in vars(p)})


def on_the_switch(sets):
    """Yield each set that t1 can move on to the ODE's switch, its c, and its males at size 1."""
    for _, row in sets.iterrows():
        t1 = ode.switch_point(parameters_in(row), "t1", (30, 60))
        if t1 is None:
            continue
        q = parameters_in(row).replace(t1=t1)
        alone = ode.equilibria(q).query("kind != 'extinct'").groupby("kind").first()
        if set(KINDS) <= set(alone.index):
            P, males = alone.loc["multiple_mating", ["P", "M"]]
            f = q.tau + q.mu * (1 + q.nu * P)
            m = q.lam + q.mu * (q.k + q.nu * P)
            yield q, (q.beta + f + m) / (q.sigma + f), males


def effects_of_the_start(q, males, levels, **simulating):
    """Return the landscape and its `start_effect`, at some values of N g."""
    axes = {"size": np.array(levels) / (q.g * males), "R0": [0.1, 0.9]}
    cells = compare.noise_landscape(q, axes, **simulating)
    effects = compare.start_effect(cells).reindex(
        columns=["size", "estimate", "low", "high", "ode"]
    )
    return cells, effects.assign(Ng=effects["size"] * males * q.g)


def a_law_for_the_noise(sets):
    _, ax = plt.subplots(figsize=(6.4, 4.6))
    rows, simulations = [], []
    for case, (q, c, males) in enumerate(on_the_switch(sets.head(full(250, 4)))):
        cells, theory = effects_of_the_start(q, males, np.geomspace(1, 300, 21))
        if theory.empty:
            continue
        colour = "#882255" if c > 0.27 else "#BBBBBB"
        is_sound = (cells["caveat"] == "").groupby(cells["size"]).all()
        sound = theory[theory["size"].map(is_sound)]
        ax.plot(sound["Ng"], sound["estimate"], color=colour, lw=0.5, zorder=1 + (c > 0.27))
        onset = compare.bistability_onset(cells)["estimate"].item() * males * q.g
        barriers = compare.diffusion(q, size=30 / (q.g * males)).barriers
        rows.append({"g": q.g, "c": c, "onset": onset, "barrier": min(barriers.values())})
        rows[-1]["stable"] = " and ".join(ode.equilibria(q).query("stable and P > 0")["kind"])
        if q.g > 0.03 and len(simulations) < full(14, 1):  # less theft takes very many males
            options = {"precision": full(0.025, 0.5), "seed": case}
            runs, seen = effects_of_the_start(q, males, full([3, 10, 30, 60], [3, 4]), **options)
            died_out = runs.groupby("size")["p_winner_died_out"].max().to_numpy()
            expected = np.interp(np.log(seen["Ng"]), np.log(theory["Ng"]), theory["estimate"])
            simulations.append(seen.assign(g=q.g, c=c, theory=expected, died_out=died_out))

    seen = pd.concat(simulations).round({"Ng": 0})
    ax.plot([], [], color="#BBBBBB", label="Theory, c up to 0.27")
    ax.plot([], [], color="#882255", label="Theory, c above 0.27")
    for is_high, points in seen.groupby(seen["c"] > 0.27):
        looks = {"color": "#882255" if is_high else "#BBBBBB", "mec": INK, "mew": 0.6, "zorder": 3}
        label = f"Simulated, c {'above' if is_high else 'up to'} 0.27"
        ax.plot(
            points["Ng"], points["estimate"], "s" if is_high else "o", ms=5, label=label, **looks
        )
    ax.axhline(0.8, color=INK, ls=":", lw=1, label="Luck alone")
    ax.axhline(0.95, color=INK, ls="--", lw=1, label="Bistability shows")
    ax.set(
        xscale="log", xlabel="Adult males times theft, N g (count)", xlim=(1, 300), ylim=(0, 1.02)
    )
    ax.set_ylabel("Effect of the start (probability)")
    ax.figure.legend(loc="outside lower center", ncols=3)
    plots.save(ax, out / "law.png")

    laws = pd.DataFrame(rows).fillna({"onset": np.inf})
    for name, cases in (("all", laws), *laws.groupby(laws["c"] > 0.27)):
        quantiles = cases[["onset", "barrier"]].quantile(
            [0, 0.05, 0.5, 0.95, 1], interpolation="nearest"
        )
        show(
            f"N g at the onset, and the lower barrier at 30; {len(cases)} cases; c > 0.27: {name}",
            quantiles.reset_index(),
        )
    show(
        "The ODE's stable equilibria",
        laws.groupby("stable")[["c", "onset"]].agg(["size", "min", "max"]).reset_index(),
    )
    show("The start's effect, simulated", seen.sort_values(["Ng", "c"]))


def without_theft_the_start_never_decides():
    """The control for the law: the same switch, with g = 0."""
    q = p.replace(g=0)
    q = q.replace(L=ode.switch_point(q, "L", (20, 40)))
    theory = compare.noise_landscape(q, {"size": [1, 2, 10, 100, 1000], "R0": [0.1, 0.9]})
    show("The start's effect without theft, by theory", compare.start_effect(theory))
    axes = {"size": [full(2, 0.2)], "R0": [0.1, 0.9]}
    seen = compare.noise_landscape(q, axes, precision=full(0.025, 0.5), seed=1)
    show("The same, simulated", compare.start_effect(seen))


def chance_overrules_the_ode(sets):
    sets = sets.head(full(3000, 20))
    rows = sets[[*vars(p), "R0"]].assign(name=sets.index.astype(str))
    options = {"job": "fixation", "replicates": full(10, 2), "size": full(1, 0.1), "seed": 1}
    summary = compare.sweep(rows, out / "overruled", **options).summary.set_index("scenario")
    summary = summary.loc[rows["name"]].set_axis(sets.index)
    lost = summary["p_guarding"].where(sets["winner"] != "guarding", summary["p_multiple_mating"])
    table = sets.assign(overruled=lost, died_out=summary["p_winner_died_out"])
    bins = pd.cut(table["distance"], [-1, 0, 0.05, 0.1, 0.2, np.inf]).astype(str)
    is_even = table["R0"].between(0.1, 0.9)
    for title, groups in (
        ("in all", table.assign(all="all").groupby("all")),
        ("by the ASR's distance from the band", table.groupby(bins)),
        ("by that distance, with R0 from 0.1 to 0.9", table[is_even].groupby(bins)),
        ("by the ODE's winner", table.groupby("winner")),
    ):
        shares = groups.agg(
            sets=("overruled", "size"),
            overruled=("overruled", "mean"),
            se=("overruled", "sem"),
            died_out=("died_out", "mean"),
        )
        show(f"How often chance overrules the ODE at size 1, {title}", shares.reset_index())


def a_population_flips():
    q, times = inheriting.replace(L=35), ode.time_grid(full(150_000, 5000), 50)
    path = abm.simulate(q, times, replicates=1, seed=1).to_frame()
    _, ax = plt.subplots(figsize=(9, 2.8))
    for kind, side in zip(KINDS, (path["R"] < 0.5, path["R"] >= 0.5), strict=True):
        looks = {"color": plots.COLOURS[kind], "lw": 0, "label": f"{KINDS[kind]} leads"}
        ax.fill_between(times, 0.5, path["R"], where=side, interpolate=True, **looks)
    ax.plot(times, ode.solve(q, times)["R"], color=INK, lw=2, label="ODE")
    ax.set(xlabel="Time (years)", ylabel="Multiple maters, R (share of males)", xlim=times[[0, -1]])
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax


def one_male(axes):
    lives, rows = np.linspace(26, 44, full(37, 3)), []
    simulated = {  # by size and invader, the values of L
        (1, "guarding"): [32, 35, 38, 41],
        (1, "multiple_mating"): [28, 31, 34, 37],
        (4, "guarding"): [34, 40],
        (4, "multiple_mating"): [30, 34],
    }
    for ax, size in zip(axes, (1, 4, 16), strict=True):
        for kind, name in KINDS.items():
            colour = plots.COLOURS[kind]
            theory = [compare.predict_invasion(p.replace(L=L), kind, size=size) for L in lives]
            ax.plot(lives, [one.p for one in theory], color=colour, label=f"{name} invades")
            for L in simulated.get((size, kind), [])[: full(None, size == 1)]:
                options = {"size": full(size, 0.2), "precision": 0.2, "seed": 1}
                seen = compare.invasion(p.replace(L=L), kind, **options)
                errors = [[seen.p - seen.low], [seen.high - seen.p]]
                ax.errorbar(L, seen.p, errors, fmt="o", ms=5, color=colour, mec=INK, mew=0.5)
                names = ("size", "invader", "p", "low", "high", "neutral", "p_died_out")
                rows.append({"L": L} | {name: getattr(seen, name) for name in names})
        ax.plot(lives, [one.neutral for one in theory], ":", color=INK, label="A neutral male")
        ax.axvspan(
            *ode.bistable_band(p, "L", (20, 50)),
            color="#EEEEEE",
            zorder=0,
            label="The ODE's band: neither can",
        )
        ax.set(yscale="log", ylim=(1e-9, 1), title=f"Size {size}", xlabel="Longevity, L (years)")
    axes[0].errorbar([], [], [], fmt="o", color="grey", label="Simulated, 95%")
    axes[0].set_ylabel("One male's chance to take over")
    axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    show("One male's chance", rows)


def stays_grow_with_size():
    def theory(L, size):
        return compare.predict_switching(inheriting.replace(L=L), size=size)

    def outlasts(L, index):
        return scipy.optimize.brentq(
            lambda x: theory(L, x).log_stays[index] - math.log(2e6), 0.5, 200, xtol=0.01
        )

    _, ax = plt.subplots(figsize=(5.5, 3.8))
    sizes, rows = np.linspace(0.4, 6, full(29, 3)), []
    lines = [theory(34, size) for size in sizes]
    for kind, name in KINDS.items():
        ax.plot(
            sizes,
            [getattr(one, f"stay_{kind}") for one in lines],
            color=plots.COLOURS[kind],
            label=f"{name}, by theory",
        )
    for size in full([0.5, 1, 2], [0.4]):
        seen = compare.switching(inheriting.replace(L=34), size=size, cycles=full(64, 4), seed=1)
        for row in seen.table.itertuples():
            errors = [[row.mean - row.low], [row.high - row.mean]]
            ax.errorbar(
                size, row.mean, errors, fmt="o", color=plots.COLOURS[row.strategy], mec=INK, mew=0.5
            )
        expected = theory(34, size)
        rows.append(seen.table.assign(size=size, theory=np.exp(expected.log_stays)))
    ax.errorbar([], [], [], fmt="o", color="grey", label="Simulated, 95%")
    ax.axhline(2e6, color=INK, ls=":", label="Two million years")
    ax.set(yscale="log", xlabel=SIZE, ylabel="Mean stay at L = 34 (years)")
    ax.legend()
    plots.save(ax, out / "stays.png")
    show("Stays at L = 34", pd.concat(rows))
    lasting = [
        {"L": L} | {kind: outlasts(L, i) for i, kind in enumerate(KINDS)} for L in (33, 34, 35)
    ]
    show("The size from which a stay outlasts two million years, by theory", lasting)


def the_switch_without_a_start():
    rows = []
    for size in (1, 4, 16, math.inf):
        rare, given = (compare.balance_point(q, "L", (28, 42), size=size) for q in (p, inheriting))
        rows.append(
            {"size": size, "rare": rare.value, "ASR": rare.ASR, "epsilon=0.002": given.value}
        )
        if size in full((1, 4), (1,)):
            options = {
                "size": full(size, 0.3),
                "precision": full(0.15 if size > 1 else 0.07, 0.5),
                "seed": 1,
            }
            seen = compare.balance_point(p, "L", (28, 42), **options)
            rows[-1] |= {"simulated": seen.value, "low": seen.low, "high": seen.high}
    show("Half of the time in each strategy, along L", rows)

    plane = {"L": np.linspace(10, 50, full(21, 5)), "t1": np.linspace(30, 60, full(21, 5))}
    curves = [compare.balance_curve(p, plane, size=size) for size in (1, 4, math.inf)]
    fine = {
        name: np.linspace(values[0], values[-1], 3 * len(values)) for name, values in plane.items()
    }
    plots.save(plots.balance_map(p, fine, *curves), out / "balance.png")
    sound = pd.concat(curves).query("caveat == ''")
    show("The ASR along it", sound.groupby("size")["ASR"].describe().reset_index())
    others = [
        {name: value}
        for name, values in {"g": (0.01, 0.2), "beta": (0, 0.25), "k": (1,)}.items()
        for value in values
    ]
    found = [compare.balance_point(p.replace(**x), "L", (20, 70), size=math.inf) for x in others]
    show(
        "With other parameters, at large size",
        [{"with": x, "L": y.value, "ASR": y.ASR} for x, y in zip(others, found, strict=True)],
    )


def noise_closes_the_loop():
    def loop(years, size):
        options = {
            "years": years,
            "size": size,
            "replicates": full(32 if size * years < 2e5 else 16, 4),
        }
        return compare.hysteresis(inheriting, "L", (26, 44), **options, seed=1)

    speeds = full({5000: 16, 20_000: 16, 80_000: 4, 320_000: 1}, {1000: 1})  # and the largest size
    loops = {
        (years, size): loop(years, size)
        for years, most in speeds.items()
        for size in (0.5, 1, 2, 4, 16)
        if size <= most
    }
    shown = [
        one
        for (years, size), one in loops.items()
        if years == full(20_000, 1000) and size in (1, 16)
    ]
    plots.save(plots.hysteresis_figure(shown), out / "hysteresis.png")
    table = pd.concat(
        one.table.assign(years=years, size=size, died_out=one.died_out)
        for (years, size), one in loops.items()
    )
    show("The loop's width in L", table.query("quantity == 'width'"))
    show("The ASR at the switch", table[(table["size"] == 1) & table["quantity"].str.contains("_")])


def simulated(name, axes, precision):
    return compare.noise_landscape(p, axes, precision=full(precision, 0.5), seed=1, out=out / name)


def against_size(ax, theory, simulation, label):
    sns.lineplot(theory, x="size", y="estimate", color=GREEN, label=label, ax=ax)
    errors = [simulation.eval("estimate - low"), simulation.eval("high - estimate")]
    ax.errorbar(simulation["size"], simulation["estimate"], errors, fmt="o", color=GREEN)
    ax.set(xscale="log", xlabel=SIZE)


def the_step_is_blurred():
    _, axes = plt.subplots(1, 2, figsize=(9.5, 3.6), sharey=True)
    starts = simulated("starts", {"size": SIZES, "R0": [0.1, 0.3, 0.5, 0.7, 0.9]}, 0.03)
    lives = simulated(
        "lives", {"size": SIZES, "L": full([*range(27, 43), 33.5, 34.5, 35.5], [27, 42])}, 0.03
    )
    fine = {"R0": np.linspace(0, 1, full(101, 5)), "L": np.linspace(27, 42, full(101, 5))}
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
    theory = compare.noise_landscape(p, {"size": sizes, "L": np.linspace(24, 48, full(97, 9))})
    zones = compare.switch_zone(theory), compare.switch_zone(lives)
    show("The switch, by theory", zones[0].query("size in (0.25, 1, 4, 16, 64)"))
    show("The switch, by simulation", zones[1])
    ends = (
        compare.noise_landscape(p, {"size": sizes, "R0": [0.1, 0.9]}),
        simulated("ends", {"size": full([0.25, 0.5, 1, 2, 4], SIZES), "R0": [0.1, 0.9]}, 0.01),
    )
    for name, cells in zip(("theory", "simulation"), ends, strict=True):
        show(f"The start's effect, by {name}", compare.start_effect(cells))
        show("The size from which it is above 0.95", compare.bistability_onset(cells))

    _, axes = plt.subplots(1, 3, figsize=(11, 3.3))
    for ax, quantity, label in zip(axes, ("shift", "width"), ("ODE", "ODE's band"), strict=False):
        rows = [zone[zone["quantity"] == quantity] for zone in zones]
        against_size(ax, *rows, "Theory; points: simulation")
        ax.axhline(rows[0]["ode"].iloc[0], color=INK, ls="--", label=label)
    against_size(axes[2], *map(compare.start_effect, ends), "Theory; points: simulation")
    axes[2].axhline(0.8, color="grey", ls=":", label="Luck alone")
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
    plane = {"L": np.linspace(10, 50, full(41, 9)), "t1": np.linspace(30, 60, full(41, 9))}
    plots.save(plots.probability_map(compare.noise_landscape(p, plane)), out / "map.png")
    coarse = {"size": [1, 4], "L": np.linspace(20, 50, 11), "t1": np.linspace(39, 60, 8)}
    cells = simulated("plane", full(coarse, {"size": [0.1], "L": [30, 40]}), 0.08)
    show("How often a rule names the winner", compare.asr_skill(cells))


if __name__ == "__main__":
    plots.use_style()
    out.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "the theory does not apply")  # at the ends of some lines
    sample = the_papers_sample()
    the_formulas_part_the_winners(sample)
    a_law_for_the_noise(sample)
    without_theft_the_start_never_decides()
    chance_overrules_the_ode(sample)
    plots.save(a_population_flips(), out / "flips.png")
    figure, panels = plt.subplots(1, 3, figsize=(10.5, 3.7), sharey=True)
    one_male(panels)
    plots.save(figure, out / "invasion.png")
    stays_grow_with_size()
    the_switch_without_a_start()
    noise_closes_the_loop()
    the_switch_moves_and_the_start_matters(the_step_is_blurred())
    asr_as_an_index()
