"""The same model in three general simulators.

Each function sets one up and returns `run(replicates)`, which simulates and keeps the states on
the time grid. None of them counts its events, so callers use the expected number.
"""

import os
import re
import sys
from pathlib import Path

import numpy as np

import abm
import ode
from abm.calls.sbml import kinetic_laws
from ode.model.display import written
from ode.model.parameters import table_of


def reactions(p):
    """Yield name, rate with the coefficients as numbers, reactants and products."""
    values, laws = kinetic_laws(p, 1)
    for event, law in zip(table_of(p).events, laws, strict=True):
        # Not every parser reads exponents; 1e-20 is absorbed by any count just the same.
        formula = written(law).replace("1e-300", f"{1e-20:.20f}")
        formula = re.sub(r"[a-z]+", lambda word: f"{values[word[0]]:.17f}", formula)
        changes = dict(event.change)
        yield event.name, formula, *([x for x in changes if changes[x] == n] for n in (-1, 1))


def start_counts(p):
    return {name: round(value) for name, value in vars(ode.initial_state(p)).items()}


def roadrunner(p, times):
    """libRoadRunner: compiled by LLVM, with output on the grid only."""
    import roadrunner

    runner = roadrunner.RoadRunner(abm.to_sbml(p))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    runner.timeCourseSelections = list(p.states)

    def replicate():
        runner.reset()
        return np.array(runner.simulate(0, times[-1], len(times)))

    return lambda replicates: np.array([replicate() for _ in range(replicates)])


def gillespy2(p, times, solver="SSACSolver"):
    """GillesPy2: the C++ solver is built once, with constants folded in, and runs a batch."""
    import gillespy2

    # It looks for SCons on the path.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model = gillespy2.Model(name="mateguard")
    for name, count in start_counts(p).items():
        model.add_species(gillespy2.Species(name, initial_value=count, mode="discrete"))
    for name, formula, reactants, products in reactions(p):
        sides = dict.fromkeys(reactants, 1), dict.fromkeys(products, 1)
        model.add_reaction(gillespy2.Reaction(name, *sides, propensity_function=formula))
    model.timespan(times)
    built = getattr(gillespy2, solver)(model=model)

    def run(replicates):
        results = built.run(number_of_trajectories=replicates, seed=1)
        return np.array([[one[state] for state in ode.STATES] for one in results]).swapaxes(1, 2)

    return run


def gillespy2_numpy(p, times):
    return gillespy2(p, times, "NumPySSASolver")


def rebop(p, times):
    """rebop: its fast mass-action path wherever a rate allows it, and formulas elsewhere."""
    import rebop

    system = rebop.Gillespie()
    for _, formula, reactants, products in reactions(p):
        factors = re.findall(r"[A-Z]+", formula)
        if "(" in formula:
            system.add_reaction(formula, reactants, products)
        else:
            constant = eval(formula, dict.fromkeys(ode.STATES, 1))
            catalysts = [state for state in factors if state not in reactants]
            system.add_reaction(constant, factors, products + catalysts)
    rng = np.random.default_rng(1)

    def replicate():
        result = system.run(start_counts(p), tmax=times[-1], nb_steps=len(times) - 1, rng=rng)
        return np.transpose([result[state] for state in ode.STATES])

    return lambda replicates: np.array([replicate() for _ in range(replicates)])
