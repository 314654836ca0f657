"""The live page's sliders: their labels, and the values at which each can stand."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from compare.cli.views import case_of
from ode.rates.field import field_of


class Scale(NamedTuple):
    label: str
    """With a place for the value."""
    stops: list[float]


def _even(low: float, high: float, step: float) -> list[float]:
    return [float(f"{x:.10g}") for x in np.arange(low, high + step / 2, step).round(12)]


SCALES = {
    "L": Scale("Longevity L: {:g} years", _even(10, 50, 0.5)),
    "t1": Scale("End of female fertility t1: {:g} years", _even(30, 60, 0.5)),
    "g": Scale("Paternity theft g: {:.3g}", _even(0, 0.25, 0.005)),
    "beta": Scale("Break-ups β: {:.3g} a year", _even(0, 0.25, 1 / 128)),
    "rho": Scale("Births ρ: {:.3g} a year", _even(0.25, 0.5, 0.005)),
    "R0": Scale("Multiple maters at the start R0: {:.3g}", _even(0, 1, 0.01)),
    "size": Scale(
        "Size: {:.3g} times the paper's", [*_even(0.1, 2, 0.1), 3, 4, 6, 8, 12, 16, 32, 64, 128]
    ),
    "years": Scale("Years to simulate: {:g}", _even(1000, 20_000, 1000)),
}


def scales_for(settings: Mapping[str, Any]) -> dict[str, Scale]:
    """Return each slider's scale. It has the first value in it, which need not be a round one."""
    scales = {name: scale for name, scale in SCALES.items() if name in settings}
    p = case_of(settings).p
    for variant in p.variants:
        for name, default in variant.parameters.items():
            reach = 4 * abs(settings[name] or default) or 1
            least, most = variant.limits.get(name, (min(0, 4 * settings[name]), np.inf))
            stops = _even(max(least, -reach), min(most, reach), reach / 80)
            stops = [stop for stop in stops if least <= stop <= most]
            if not field_of(p).has_improper_rates:
                stops = [
                    x for x in stops if not field_of(p.replace(**{name: x})).has_improper_rates
                ]
            scales[name] = Scale(f"{name}: {{:.3g}}", stops)
    return {
        name: scale._replace(stops=sorted({settings[name], *scale.stops}))
        for name, scale in scales.items()
    }
