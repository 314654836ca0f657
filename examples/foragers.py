"""Foragers' life tables, from the curves of Gurven and Kaplan (2007).

Their table 2 (Population and Development Review 33) fits the hazard
a1 exp(-b1 age) + a2 + a3 exp(b3 age) to both sexes together. We have
these values at second hand, from research code that cites that table. Check them before you
publish.
"""

import numpy as np
import pandas as pd

CURVES = {  # a1, b1, a2, a3, b3
    "hadza": (0.351, 0.895, 0.011, 6.70e-6, 0.125),
    "ache": (0.157, 0.721, 0.013, 4.80e-5, 0.103),
    "foragers": (0.422, 1.131, 0.013, 1.47e-4, 0.086),  # their average
}


def life_table(name):
    """Return the share that is alive at each birthday."""
    (a1, b1, a2, a3, b3), age = CURVES[name], np.arange(101)
    risk = -a1 / b1 * np.expm1(-b1 * age) + a2 * age + a3 / b3 * np.expm1(b3 * age)
    return pd.DataFrame({"age": age, "lx": np.exp(-risk)})
