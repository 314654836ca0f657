"""A call that gives each public frame, by the name of its function or attribute."""

import functools

import pandas as pd

import abm
import compare
import ode
from tests.helpers.figures import data, swept
from tests.support import BISTABLE, INHERITING

SMALL = {"size": 0.1, "seed": 1}
AXES = {"L": [28, 35, 42], "t1": [44, 46]}
JOBS = {
    "trajectories": {"years": 2, "replicates": 2, **SMALL},
    "fixation": {"replicates": 2, **SMALL},
    "invasion": {"invader": "guarding", "replicates": 2, **SMALL},
    "switching": {"base": INHERITING, "replicates": 2, "size": 0.3},
    "balance": {"along": "L", "bounds": (28, 42)},
    "group_invasion": {"daughters": 0.5, "sons": 0.5, "replicates": 2, "size": 0.05},
}


@functools.cache
def study(job):
    return swept(f"job {job}", {"k": [1.2]}, **{"job": job, "base": BISTABLE} | JOBS[job])


@functools.cache
def starts():
    return compare.noise_landscape(BISTABLE, {"size": [1, 4], "R0": [0.1, 0.9]})


@functools.cache
def island():
    return compare.group_invasion(BISTABLE, size=0.04, daughters=0.5, sons=0.9, precision=1, seed=1)


def mesa(model_type):
    model = model_type(BISTABLE, size=0.05, rng=1)
    model.advance_to(2)
    return model


def of(name, attribute, **options):
    def frame():
        value = getattr(data(name), attribute)
        return value(**options) if callable(value) else value

    return frame


def many():
    return abm.simulate_many(BISTABLE, pd.DataFrame({"L": [30]}), [0], seed=1)


def check():
    return compare.check_equilibrium(
        abm.simulate(BISTABLE, range(500, 600), start="guarding", replicates=10, seed=1)
    )


FRAMES = {
    "Parameters.events": BISTABLE.events,
    "Parameters.to_frame": BISTABLE.to_frame,
    "Schedule.to_frame": lambda: data("ramp").parameters.to_frame(),
    **{
        f"Sensitivity.{name}": of("samples", name)
        for name in ("rows", "prcc", "p_values", "published", "asr_with_r", "samples")
    },
    "Sensitivity.correlate": lambda: data("samples").correlate(data("samples").samples[["R"]]),
    "aged_equilibria": lambda: ode.aged_equilibria(BISTABLE),
    "bifurcation": lambda: data("branches"),
    "equilibria": lambda: ode.equilibria(BISTABLE),
    "invasion_matrix": lambda: ode.invasion_matrix(BISTABLE),
    "landscape": lambda: data("cells"),
    "solve": lambda: ode.solve(BISTABLE, [0]),
    "solve of groups": lambda: ode.solve(BISTABLE, [0], groups=ode.Groups(2, daughters=0, sons=1)),
    "survivorship of the ODE": lambda: ode.survivorship(BISTABLE, [0]),
    "switch_curves": lambda: ode.switch_curves(BISTABLE, AXES),
    "MatingModel.individuals": lambda: mesa(abm.MatingModel).individuals(),
    "MatingModel.pairs": lambda: mesa(abm.MatingModel).pairs(),
    "AgedModel.individuals": lambda: mesa(abm.AgedModel).individuals(),
    "AgedModel.pairs": lambda: mesa(abm.AgedModel).pairs(),
    **{
        f"Ensemble.{name} of {runs}": of(runs, name)
        for name in ("individuals", "pairs", "parameter_table", "summary", "to_frame")
        for runs in ("records", "site")
    },
    "Ensemble.moves": of("site", "moves"),
    "Ensemble.to_frame by group": of("site", "to_frame", by_group=True),
    "Ensembles.to_frame": lambda: many().to_frame(),
    "demography": lambda: abm.demography(data("records")),
    "demography of a site": lambda: abm.demography(data("site")),
    "demography by group": lambda: abm.demography(data("site"), by_group=True),
    **{
        name: lambda name=name: getattr(abm, name)(data("records"))
        for name in ("pair_survival", "paternities", "paternity_summary", "survivorship")
    },
    "Convergence.table": of("converging", "table"),
    "Diffusion.table": lambda: data("views")[0].table,
    "EquilibriumCheck.table": lambda: check().table,
    "EquilibriumMoments.table": lambda: compare.equilibrium_moments(BISTABLE, "guarding").table,
    "EquilibriumMoments.covariance": lambda: (
        compare.equilibrium_moments(BISTABLE, "guarding").covariance
    ),
    **{f"Fixation.{name}": of("contest", name) for name in ("parameter_table", "table", "runs")},
    "GroupInvasion.table": lambda: island().table,
    "GroupInvasion.runs": lambda: island().runs,
    "Hysteresis.table": lambda: data("loops")[0].table,
    "Hysteresis.ode": lambda: data("loops")[0].ode,
    "Invasion.runs": lambda: data("invasions")[0].runs,
    **{f"Study.summary of {job}": lambda job=job: study(job).summary for job in JOBS},
    **{f"Study.to_frame of {job}": lambda job=job: study(job).to_frame() for job in JOBS},
    "Study.summary of a site": of("ranked", "summary"),
    **{f"Switching.{name}": of("flips", name) for name in ("table", "stays")},
    "SwitchingPrediction.stationary": of("stays", "stationary"),
    "asr_skill": lambda: compare.asr_skill(data("by size")),
    "balance_curve": lambda: data("balance"),
    "bistability_onset": lambda: compare.bistability_onset(starts()),
    "load_study": lambda: compare.load_study(study("fixation").folder),
    "moments": lambda: compare.moments(BISTABLE, [1]),
    "noise_landscape": lambda: data("map"),
    "noise_landscape by simulation": lambda: data("points"),
    "start_effect": lambda: compare.start_effect(starts()),
    "switch_zone": lambda: compare.switch_zone(data("by size")),
}

USERS_OWN = {"Ages.life_table", "Groups.rows", "Ensembles.rows"}
"""These hold what the user gave."""
