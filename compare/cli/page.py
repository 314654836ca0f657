"""The page of `mateguard explore`: sliders, and the live population over its ODE."""

import json
import os
from inspect import Parameter, Signature

import numpy as np
import solara
from matplotlib.figure import Figure
from mesa.visualization import Slider, SolaraViz
from mesa.visualization.utils import update_counter

from abm.mesa_model.model import MatingModel
from abm.scaling import ode_beside
from compare.plots.style import NEUTRAL, colours, in_words, labelled
from ode.model.parameters import states_of, with_variants

SLIDERS: dict[str, tuple[str, float, float, float]] = {
    "L": ("Longevity L (years)", 10, 50, 1),
    "t1": ("End of female fertility t1 (years)", 30, 60, 1),
    "g": ("Paternity theft g", 0, 0.25, 0.005),
    "beta": ("Break-ups β (per year)", 0, 0.25, 1 / 128),
    "rho": ("Births ρ (per year)", 0.25, 0.5, 0.005),
    "R0": ("Multiple maters at the start R0", 0, 1, 0.01),
    "size": ("Size", 0.1, 4, 0.1),
}
PANELS = {
    "P": {"Population": ("P", NEUTRAL)},
    "ASR": {"ASR": ("ASR", NEUTRAL)},
}


SETTINGS = json.loads(os.environ["MATEGUARD_PAGE"])
MODEL = with_variants(SETTINGS.pop("variants", ()), {})
STATES = states_of(MODEL)
MALES = {
    in_words(name): (
        " + ".join(STATES.names[i] for i in STATES.of("male", "pair", strategy=name)),
        colours(STATES.strategies)[name],
    )
    for name in STATES.strategies
}
PANELS = {"Adult males (count)": MALES} | PANELS
for variant in MODEL.variants:
    for own, default in variant.parameters.items():
        reach = 4 * abs(SETTINGS[own] or default) or 1
        least, most = variant.limits.get(own, (min(0, 4 * SETTINGS[own]), np.inf))
        SLIDERS[own] = (f"{own} ({variant.name})", max(least, -reach), min(most, reach), reach / 80)


class LiveModel(MatingModel):
    def __init__(self, **moved: float) -> None:
        super().__init__(MODEL, interval=5, records=False, **(SETTINGS | moved))

    # Mesa's page wants each slider named in the signature.
    __init__.__signature__ = Signature(  # type: ignore[attr-defined]
        [Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in ("self", *SLIDERS)]
    )


@solara.component
def Populations(model: MatingModel) -> None:
    update_counter.get()
    live = model.datacollector.get_model_vars_dataframe()
    times = np.linspace(0, 200 * (model.now // 200 + 1), 201)
    case = (model.parameters, model.start, model.size)
    limit = solara.use_memo(lambda: ode_beside(*case, times), [*case, times[-1]])
    figure = Figure(figsize=(7.5, 6.6), layout="constrained")
    for ax, (label, lines) in zip(figure.subplots(3, sharex=True), PANELS.items(), strict=True):
        for name, (formula, colour) in lines.items():
            ax.plot(live["t"], live.eval(formula), color=colour, label=name)
            ax.plot(times, limit.eval(formula), "--", color=colour, lw=1, label="ODE")
        labelled(ax, "t", label).label_outer()
        ax.legend(ncols=4, frameon=False, fontsize="small")
    figure.suptitle(f"Year {model.now:g}, L = {model.parameters.L:g}, seed {model.rng_seed}")
    solara.FigureMatplotlib(figure, format="png")


@solara.component
def Page() -> None:
    first = {name: SETTINGS[name] for name in SLIDERS}
    sliders = {
        name: Slider(label, first[name], min(low, first[name]), max(high, first[name]), step, float)
        for name, (label, low, high, step) in SLIDERS.items()
    }
    model = solara.use_memo(lambda: LiveModel(**first), [])
    SolaraViz(model, components=[(Populations, 0)], model_params=sliders, name="mateguard")
