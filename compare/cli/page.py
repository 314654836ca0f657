"""The page of `mateguard explore`: sliders, a race of many populations, and one Mesa population."""

import io
import json
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import solara
from matplotlib.figure import Figure

from abm.mesa_model.model import MatingModel
from compare.plots import use_style
from compare.plots.live import many_populations, one_population
from ode.model.parameters import with_variants

SLIDERS: dict[str, tuple[str, float, float, float]] = {
    "L": ("Longevity L: {:g} years", 10, 50, 0.5),
    "t1": ("End of female fertility t1: {:g} years", 30, 60, 0.5),
    "g": ("Paternity theft g: {:.3g}", 0, 0.25, 0.005),
    "beta": ("Break-ups β: {:.3g} a year", 0, 0.25, 1 / 128),
    "rho": ("Births ρ: {:.3g} a year", 0.25, 0.5, 0.005),
    "R0": ("Multiple maters at the start R0: {:.3g}", 0, 1, 0.01),
    "size": ("Size: {:.3g} times the paper's", 0.1, 4, 0.1),
    "years": ("Years to simulate: {:g}", 1000, 20_000, 1000),
}
VIEWS = ["Many populations", "One population (Mesa)"]
FRAME = 100
"""The years from one picture of the Mesa population to the next."""

SETTINGS = {"years": 5000} | json.loads(os.environ["MATEGUARD_PAGE"])
MODEL = with_variants(SETTINGS.pop("variants"), {})
if "start" in SETTINGS:
    del SLIDERS["R0"]
for variant in MODEL.variants:
    for parameter, default in variant.parameters.items():
        reach = 4 * abs(SETTINGS[parameter] or default) or 1
        least, most = variant.limits.get(parameter, (min(0, 4 * SETTINGS[parameter]), np.inf))
        SLIDERS[parameter] = (
            f"{parameter}: {{:.3g}}",
            max(least, -reach),
            min(most, reach),
            reach / 80,
        )
use_style()

_drawing = threading.Lock()  # Matplotlib is not made for threads


class _SupersededError(Exception):
    """A slider has moved since this picture was asked for."""


def _picture(draw: Callable[[], Figure], stop: threading.Event) -> bytes:
    with _drawing:
        _check(stop)
        png = io.BytesIO()
        draw().savefig(png, format="png", dpi=110)
    return png.getvalue()


def _check(stop: threading.Event) -> None:
    if stop.is_set():
        raise _SupersededError


def _arguments(values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    p = MODEL.replace(**{name: values[name] for name in vars(MODEL)})
    return p, {name: values[name] for name in ("R0", "start", "size") if name in values}


def _show(work: Callable[[threading.Event], Any], dependencies: list[Any]) -> None:
    """Show what some work yields in a thread. The last picture stays until the next is ready."""

    def run(stop: threading.Event) -> Iterator[bytes]:
        try:
            yield from work(stop)
        except _SupersededError:
            return

    result = solara.use_thread(run, dependencies, intrusive_cancel=False)
    busy = result.state in (solara.ResultState.WAITING, solara.ResultState.RUNNING)
    solara.ProgressLinear(busy)
    if result.state == solara.ResultState.ERROR:
        solara.Error(str(result.error))
    elif result.value:
        solara.Image(result.value, width="100%")


@solara.component
def Many(values: dict[str, Any]) -> None:
    def work(stop: threading.Event) -> Iterator[bytes]:
        p, case = _arguments(values)
        case |= {"seed": values["rng"], "progress": lambda _: _check(stop)}
        yield _picture(lambda: many_populations(p, values["years"], **case), stop)

    _show(work, [values])


@solara.component
def One(values: dict[str, Any]) -> None:
    playing = solara.use_reactive(True)
    held: list[MatingModel] = solara.use_memo(list, [values])

    def work(stop: threading.Event) -> Iterator[bytes]:
        p, case = _arguments(values)
        if not held:
            held.append(MatingModel(p, **case, interval=10, records=False, rng=values["rng"]))
        (model,) = held
        yield _picture(lambda: one_population(model), stop)
        while playing.value and model.now < values["years"]:
            for _ in range(FRAME // 10):
                _check(stop)
                model.step()
            yield _picture(lambda: one_population(model), stop)

    solara.Button(
        "Pause" if playing.value else "Play", on_click=lambda: playing.set(not playing.value)
    )
    _show(work, [values, playing.value])


@solara.component
def Page() -> None:
    values, set_values = solara.use_state(SETTINGS)
    view = solara.use_reactive(VIEWS[0])

    def slider(name: str, label: str, low: float, high: float, step: float) -> None:
        def moved(value: float) -> None:
            if abs(value - values[name]) > step / 2:  # less is the slider rounding its first value
                set_values(lambda old: old | {name: value})

        solara.Text(label.format(values[name]))
        limits = {"min": min(low, SETTINGS[name]), "max": max(high, SETTINGS[name]), "step": step}
        solara.SliderFloat("", values[name], on_value=moved, thumb_label=False, **limits)

    solara.Title("mateguard")
    with solara.Row(style={"padding": "16px"}):
        with solara.Column(gap="0", style={"flex": "0 0 280px"}):
            solara.HTML("h2", "Guard, or mate with many?", style="margin-bottom: 16px")
            for name, details in SLIDERS.items():
                slider(name, *details)
        with solara.Column(style={"flex": "1", "max-width": "130vh", "min-width": "0"}):
            solara.ToggleButtonsSingle(view, VIEWS)
            (Many if view.value == VIEWS[0] else One)(values)
