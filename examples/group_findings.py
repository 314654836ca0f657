"""The figures and numbers of docs/noise-groups.md: group_findings.py FOLDER [quick] [PART ...]

It takes about forty minutes on two cores. `quick` only shows that everything works.
"""

import itertools
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scipy

import abm
import compare
import ode
from compare import plots
from compare.plots.style import PROBABILITY

sys.path.append(str(Path(__file__).parents[1]))
from examples.foragers import CURVES, life_table

p = ode.Parameters.preset("bistable")
out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/findings")
QUICK = "quick" in sys.argv[2:]
HALF, CHIMPANZEES = {"daughters": 0.5, "sons": 0.5}, {"daughters": 0.9, "sons": 0.05}
LOOKS = [("#332288", "o"), ("#44AA99", "s"), ("#882255", "^"), ("#999933", "D")]
ASR, SHARE = "ASR (males per female)", "Multiple maters, R (share of males)"

STEADY = ode.Variant(
    "steady sex ratio",
    parameters={"steadiness": 0, "target": 1.3},
    terms={"male": "logistic(steadiness * (target - ASR))"},
    rates={
        f"{young}_matures_{sex}": f"2 * {share} * {young}_matures_{sex}"
        for young in ("CG", "CM")
        for sex, share in (("male", "male"), ("female", "(1 - male)"))
    },
)
"""More of the young mature as males while their group is short of males, and the reverse."""


def full(value, quick):
    return quick if QUICK else value


def show(title, table):
    table = pd.DataFrame(table)
    print(f"\n{title}\n{table.to_string(index=False, float_format='%.4g')}", flush=True)
    return table


def interval(values):
    """Return the mean of independent values, and half of its 95% interval."""
    return np.mean(values), scipy.stats.t.ppf(0.975, len(values) - 1) * scipy.stats.sem(values)


def guarders(q):
    return ode.equilibria(q).query("kind == 'guarding'").sort_values("P").iloc[-1]


def verdicts():
    cells = itertools.product(
        full(range(30, 51, 2), [30, 44]), full([0.1, 0.25, 0.5, 1, 2], [0.08, 0.1])
    )
    rows = pd.DataFrame(cells, columns=["L", "size"])
    options = {"job": "group_invasion", "replicates": full(24, 2), "seed": 1}
    study = compare.sweep(rows, out / "groups-map", base=p, **HALF, **options)
    show("Verdicts", study.summary.filter(regex="^(L|size|verdict|emigrants|se_)"))
    plots.save(plots.verdict_map(study), out / "groups-map.png")


def crossing(q, moves):
    """Find the L and the size at which both strategies' emigrants are 1. There the edges cross."""

    def logs(L, size, precision):
        seed = round(1e6 * L + 1e3 * size)
        options = {"size": size, "precision": precision, "max_events": 5e9, "seed": seed}
        with warnings.catch_warnings(
            action="ignore", category=ode.ModelWarning
        ):  # the interval shows where the budget ended
            table = compare.group_invasion(q.replace(L=L), **moves, **options).table
        assert QUICK or precision == 1 or np.isfinite(table["high"]).all()
        return np.log(table["emigrants"]).to_numpy(), (table["se"] / table["emigrants"]).to_numpy()

    L, size, last = ode.bistable_band(q, "L", (20, 60))[1], full(0.25, 0.1), np.nan
    while (now := logs(L, size, 1)[0][1]) > 0 and size < full(8, 0):
        size, last = 2 * size, now
    size /= 2 ** np.nan_to_num(now / (now - last))
    design = np.array(list(itertools.product([-1.5, 1.5], [-0.25, 0.25])))
    values, errors = np.swapaxes(
        [logs(L + x, size * np.exp(y), full(0.005, 1)) for x, y in design], 0, 1
    )
    draws = values + errors * np.random.default_rng(1).normal(size=(4000, 4, 2))
    planes = np.linalg.pinv(np.c_[design, np.ones(4)]) @ draws  # [draw, coefficient, invader]
    x, y = np.linalg.solve(planes[:, :2].mT, -planes[:, 2, :, None])[..., 0].T
    people = size * np.exp(np.quantile(y, [0.5, 0.025, 0.975])) * guarders(q.replace(L=L))["P"]
    return {
        "g": q.g,
        **moves,
        **dict(zip(("individuals", "low", "high"), people, strict=True)),
        "L": L + np.median(x),
        "ODE's edge": L,
        "searched near": size,
    }


def critical_sizes():
    cases = [
        (0.1, HALF),
        (0.1, {"daughters": 1, "sons": 1}),
        (0.1, {"daughters": 0.2, "sons": 0.2}),
    ]
    cases += [(0.1, CHIMPANZEES), (0.05, HALF), (0.2, HALF)]
    for g, moves in full(cases, cases[:1]):
        show("Where bistability gives way", [crossing(p.replace(g=g), moves)])


def long_run_shares():
    cases = {
        "100 groups of 55": (100, 0.1, HALF),
        "100 groups of 55, few sons leave": (100, 0.1, CHIMPANZEES),
        "40 groups of 140": (40, 0.25, HALF),
    }
    _, ax = plt.subplots(figsize=(7, 4.4))
    lives, times = (
        full([30, 34, 36, 38, 40, 42, 46], [30, 42]),
        np.linspace(0.6, 1, 41) * full(12_000, 100),
    )
    for (name, (count, size, moves)), (colour, marker) in zip(cases.items(), LOOKS, strict=False):
        rows, groups = [], ode.Groups(count, **moves)
        for L in lives:
            row = {"L": L, "ODE's ASR": guarders(p.replace(L=L))["ASR"]}
            for R0 in (0.1, 0.9):
                options = {"size": size, "R0": R0, "replicates": 8, "seed": int(L + 1000 * R0)}
                runs = abm.simulate(p.replace(L=L), times, groups=groups, **options)
                means = runs.to_frame().groupby("replicate")[["ASR", "R"]].mean()
                row[f"from {R0}"], row[f"± from {R0}"] = interval(means["R"])
            rows.append(row | {"ASR": means["ASR"].mean()})
        table = show(name, rows)
        for R0, face, label in ((0.1, colour, name), (0.9, "white", None)):
            looks = {"color": colour, "marker": marker, "mfc": face, "ms": 5, "lw": 1}
            ax.errorbar(
                table["ASR"], table[f"from {R0}"], table[f"± from {R0}"], label=label, **looks
            )
    for R0, line in ((0.1, "-"), (0.9, "--")):
        ends = ode.landscape(p, {"L": np.linspace(29, 47, 300)}, R0=R0)
        ax.plot(ends["ASR"], ends["R"], line, color="#222222", label=f"ODE, from $R_0$ = {R0}")
    ax.set(xlabel=ASR, ylabel=SHARE, ylim=(-0.03, 1.03))
    ax.legend(title="Filled: from $R_0$ = 0.1. Open: from 0.9")
    plots.save(ax, out / "groups-asr.png")


def cause():
    L, rows = 41, []
    q = p.extend(STEADY, L=L, target=guarders(p.replace(L=L))["ASR"])
    cases = [(size, 0) for size in full([0.1, 0.25, 0.5, 1], [0.1])]
    for size, steadiness in cases + [(0.1, x) for x in full([2, 5, 40], [40])]:
        model, groups = q.replace(steadiness=steadiness), ode.Groups(100, **HALF)
        found = compare.group_invasion(model, size=size, **HALF, precision=full(0.02, 1), seed=1)
        runs = abm.simulate(
            model,
            range(500, 1500, 20),
            groups=groups,
            size=size,
            start="guarding",
            replicates=4,
            seed=1,
        )
        short = interval((runs.group_counts[..., ode.STATES.index("G")] == 0).mean(axis=(1, 2)))
        row = {"size": size, "steadiness": steadiness, "short": short[0], "±": short[1]}
        row |= {"ODE's growth": ode.invasion_rates(model).multiple_mating, "verdict": found.verdict}
        rows.append(row | found.table.iloc[1, 1:].to_dict())
    table = show("Multiple maters among guarders, and the time without unpaired guarders", rows)
    _, ax = plt.subplots(figsize=(5.6, 3.8))
    parts = {
        "Larger groups (size 0.1 to 1)": "steadiness == 0",
        "A steadier sex ratio (size 0.1)": "size == 0.1",
    }
    for (label, query), (colour, marker) in zip(parts.items(), LOOKS, strict=False):
        part = table.query(query)
        reach = part["high"] - part["emigrants"]
        ax.errorbar(
            part["short"], part["emigrants"], reach, color=colour, marker=marker, lw=1, label=label
        )
    ax.axhline(1, color="#222222", lw=0.8, ls=":", label="He invades if above")
    ax.set(
        xlabel="Time without an unpaired guarder (share)",
        ylabel="Sons that a multiple mater's\nline sends out (count)",
    )
    ax.legend()
    plots.save(ax, out / "groups-cause.png")


def fronts():
    """Guarders hold the lower half of a line, and multiple maters the upper."""
    halves = pd.DataFrame({"start": ["guarding"] * 30 + ["multiple_mating"] * 30})
    groups, times = ode.Groups(halves, **HALF, links="line"), ode.time_grid(full(4000, 400), 20)
    figure, axes = plt.subplots(2, 3, figsize=(11, 5.6), sharex=True, sharey=True)
    rows, keys, drawn = [], {}, iter(axes.flat)
    for size, L in itertools.product(full([0.1, 1], [0.1]), (30, 34, 38, 42, 46)):
        runs = abm.simulate(p.replace(L=L), times, groups=groups, size=size, replicates=8, seed=L)
        R = runs.to_frame().pivot(index="t", columns="replicate", values="R")
        path = ode.solve(p.replace(L=L), times, groups=groups).groupby("t")["R"].mean()
        first, last = (times[len(times) * x // 20] for x in (1, 6))  # before it reaches an end
        speed, limit = (60_000 * (x.loc[last] - x.loc[first]) / (last - first) for x in (R, path))
        mean, margin = interval(speed)
        rows.append({"size": size, "L": L, "speed": mean, "±": margin, "ODE": limit})
        if L in (30, 38, 46):
            ax = plots.strip(runs, ax=next(drawn))
            ax.set_title(f"L = {L}, size {size:g}")
            ax.label_outer()
            ax.collections[0].colorbar.remove()
            if legend := ax.get_legend():  # one key serves all the panels
                keys |= {key.get_label(): key for key in legend.legend_handles}
                legend.remove()
    figure.colorbar(ax.collections[0], ax=axes, label=SHARE)
    if keys:
        figure.legend(handles=list(keys.values()), loc="outside lower center", ncols=2)
    show("Groups that multiple mating gains in 1,000 years", rows)
    plots.save(figure, out / "groups-line.png")


def loops():
    """The width of a loop is the area between the way up and the way down, in years of L."""
    q, rows = p.extend("inheritance", epsilon=0.002), []
    for years in full([20_000, 80_000], [200]):
        plan = ode.Schedule.ramp(q, "L", {0: 26, years: 46, 2 * years: 26})
        times, options = (
            ode.time_grid(2 * years, years / 100),
            {"R0": 1, "replicates": 8, "seed": 1},
        )
        cases = {
            "a line of 40 groups of size 0.1": {
                "groups": ode.Groups(40, **HALF, links="line"),
                "size": 0.1,
            },
            "one population of size 4": {"size": 4},
        }
        for name, place in cases.items():
            R = (
                abm.simulate(plan, times, **place, **options)
                .to_frame()["R"]
                .to_numpy()
                .reshape(8, -1)
            )
            width = interval(20 * (R[:, :101] - R[:, :99:-1]).mean(axis=1))
            rows.append({"years each way": years, "case": name, "width": width[0], "±": width[1]})
    show("Hysteresis", rows)


def shares_with_moves(name, rows, count, **more):
    """Run a study of so many groups, and return each scenario's mean R over its last third."""
    years = full(6000, 30)
    options = {"years": years, "step": years / 60, "replicates": full(8, 2), "seed": 1}
    options |= {"base": p, "groups": ode.Groups(count, **HALF)} | more
    study = compare.sweep(rows, out / name, **options)
    late = study.to_frame().query("t >= 2 / 3 * @years")
    by_replicate = late.groupby([*rows, "replicate"])["R"].mean()
    cells = by_replicate.groupby(list(rows))
    return cells.agg(R="mean", margin=lambda values: interval(values)[1]).reset_index()


def moving_males():
    """Each mark has two halves, one for each start."""
    lives = full([31, 33, 35, 37, 39, 42, 46], [33, 42])
    rates = full([0, 0.1, 0.3, 1, 3], [0, 1])
    ratios = {L: guarders(p.replace(L=L))["ASR"] for L in lives}
    band = [guarders(p.replace(L=L))["ASR"] for L in ode.bistable_band(p, "L", (20, 60))]
    figure, axes = plt.subplots(1, 2, figsize=(9.6, 3.7), sharey=True, layout="constrained")
    for ax, (count, size, heads) in zip(axes, [(60, 0.1, 55), (24, 0.25, 140)], strict=True):
        cells = itertools.product(lives, rates, [0.1, 0.9], [size])
        rows = pd.DataFrame(cells, columns=["L", "moves_male", "R0", "size"])
        table = shares_with_moves(f"moves-{heads}", rows, count)
        by_start = table.pivot(index=["moves_male", "L"], columns="R0", values=["R", "margin"])
        show(f"R in {count} groups of {heads}", by_start.reset_index())
        for cell in table.itertuples():
            half = {"fillstyle": "left" if cell.R0 < 0.5 else "right", "mfcalt": "none"}
            looks = {"mfc": PROBABILITY(cell.R), "mec": "#555555", "mew": 0.5, "ms": 19}
            ax.plot(ratios[cell.L], rates.index(cell.moves_male), "s", **half, **looks)
        edges = ax.vlines(band, -0.6, len(rates) - 0.4, color="#222222", ls="--", lw=1)
        ax.set(xlabel="ASR in the ODE (males per female)", title=f"{count} groups of {heads}")
        ax.grid(False)
    axes[0].set_yticks(range(len(rates)), map(str, rates))
    axes[0].set(ylabel="Moves of a single male (per year)", ylim=(-0.6, len(rates) - 0.4))
    figure.colorbar(plt.cm.ScalarMappable(cmap=PROBABILITY), ax=axes, label=SHARE)
    key = "Left half of a mark: from $R_0$ = 0.1. Right half: from 0.9"
    figure.legend(
        [edges], ["Edges of the ODE's bistable band"], title=key, loc="outside lower center"
    )
    plots.save(figure, out / "groups-moves.png")


def who_moves():
    """Let only the single guarders move, or only the multiple maters; and try smaller groups."""
    cases = [(41, 0.5, 0.1), (41, 0.5, 0.3), (41, 0.5, 1), (34, 0.1, 1), (34, 0.9, 1)]
    rows = [
        (L, R0, 0.1, guarding * rate, multiple * rate)
        for L, R0, rate in full(cases, cases[:1])
        for guarding, multiple in ((1, 0), (0, 1), (1, 1))
    ]
    columns = ["L", "R0", "size", "moves_G", "moves_M"]
    frame = pd.DataFrame([(41, 0.5, 0.1, 0, 0), *rows], columns=columns)
    show("R by who moves", shares_with_moves("who-moves", frame, 60))
    smaller = itertools.product([42], [0.1, 0.9], [20, 40])
    frame = pd.DataFrame(smaller, columns=["L", "R0", "population"])
    show("R in smaller groups", shares_with_moves("smaller", frame, 150))


def foragers():
    """Each case has 2,400 individuals in all, and starts with as many of each strategy."""
    heads = full([20, 30, 60, 120], [30])
    rates = full([0, 0.03, 0.1], [0, 0.1])
    figure, axes = plt.subplots(1, 3, figsize=(9.6, 3.5), sharey=True, layout="constrained")
    for ax, name in zip(axes, CURVES, strict=True):
        options = {"base": p.replace(t2=60), "ages": ode.Ages(life_table(name), maturity=19)}
        table = pd.concat(
            shares_with_moves(
                f"{name}-{band}",
                pd.DataFrame({"population": band, "moves_male": rates}),
                2400 // band,
                **options,
                replicates=full(6, 2),
            )
            for band in heads
        )
        show(f"R in bands with the life table {name}", table)
        for (rate, cells), (colour, marker) in zip(
            table.groupby("moves_male"), LOOKS, strict=False
        ):
            label = f"Once in {1 / rate:.0f} years" if rate else "Never"
            looks = {"color": colour, "marker": marker, "ms": 5, "lw": 1, "label": label}
            ax.errorbar(cells["population"], cells["R"], cells["margin"], **looks)
        title = "The average forager" if name == "foragers" else name.capitalize()
        ax.set(xscale="log", xlabel="Size of a band (individuals)", title=title, ylim=(-0.03, 1.03))
        ax.set_xticks(heads, map(str, heads))
        ax.minorticks_off()
    axes[0].set_ylabel(SHARE)
    axes[-1].legend(title="A single man changes band")
    plots.save(figure, out / "groups-foragers.png")


def without_females():
    """Look at the smallest groups of the parts above, when they have had time to lose females."""
    line = ode.Groups(60, **HALF, links="line")
    cases = {f"55 at L = {L}": (p.replace(L=L), 55, {}) for L in (34, 41, 46)}
    cases |= {f"{heads} at L = 42": (p.replace(L=42), heads, {}) for heads in (20, 40)}
    cases |= {f"a line of 55 at L = {L}": (p.replace(L=L), 55, {"groups": line}) for L in (38, 46)}
    for name, heads in itertools.product(CURVES, (20, 30)):
        ages = ode.Ages(life_table(name), maturity=19)
        cases[f"{name}, {heads}"] = p.replace(t2=60), heads, {"ages": ages}
    rows = []
    for name, (q, heads, more) in cases.items():
        size = ode.size_for(q, population=heads, ages=more.get("ages"))
        options = {"groups": ode.Groups(80, **HALF), "replicates": full(4, 2), "seed": 1} | more
        runs = abm.simulate(q, np.linspace(0.5, 1, 21) * full(2000, 20), size=size, **options)
        frame = runs.to_frame(by_group=True).eval("lacking = F + FG + FM == 0")
        share, margin = interval(frame.groupby("replicate")["lacking"].mean())
        rows.append({"groups of": name, "share": share, "±": margin, "P": frame["P"].mean()})
    show("Groups without a fertile female", rows)


if __name__ == "__main__":
    out.mkdir(parents=True, exist_ok=True)
    plots.use_style()
    of_the_young = cause, fronts, long_run_shares, loops, verdicts, critical_sizes
    for part in (*of_the_young, moving_males, who_moves, foragers, without_females):
        if part.__name__ in sys.argv[2:] or set(sys.argv[2:]) <= {"quick"}:
            part()
