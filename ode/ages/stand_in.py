"""An ODE that stands in for true ages, to estimate the work of a run. It is never shown.

Its constant rates give childhood and adult life the mean lengths that the ages do. It has
as many sons as daughters, so its males live longer where more are born.
"""

import numpy as np

from ode.ages.course import Course
from ode.ages.rates import aged_parameters
from ode.ages.value import Ages
from ode.model.schedule import Model, changes_at, changing, first_set, from_columns
from ode.model.variants import Variant

MEAN_AGES = Variant(
    "mean ages",
    parameters=dict.fromkeys(["aged_gamma", "aged_j", "aged_tau", "aged_lam"], 0),
    terms={"gamma": "aged_gamma", "j": "j + aged_j", "tau": "aged_tau", "lam": "aged_lam"},
)


def stand_in(model: Model, ages: Ages) -> Model:
    """Of a schedule, the first set gives the lengths."""
    p = first_set(model)
    course = Course(p, ages)
    childhood = course.years_lived("female", adult=False)[1][-1]
    maturing = course.maturing("female")

    def adult_exits(sex: str) -> float:
        adult_years = course.years_lived(sex, adult=True)[1][-1]
        return course.maturing(sex) / adult_years if adult_years else 1.0

    # The deaths that are random events already are not counted again.
    rates = {
        "aged_gamma": maturing / childhood,
        "aged_j": (1 - maturing) / childhood - course.delta,
        "aged_tau": adult_exits("female") - course.mu,
        "aged_lam": adult_exits("male") / course.sex_ratio - p.k * course.mu,
    }
    clipped = {name: float(np.maximum(rate, 0)) for name, rate in rates.items()}
    rough = aged_parameters(p, course).extend(MEAN_AGES, **clipped)
    rough = rough.replace(rho=2 * p.rho / (1 + course.sex_ratio))
    return from_columns(rough, changes_at(model), changing(model)) if changing(model) else rough
