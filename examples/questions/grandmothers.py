"""Grandmothers: females live on after their fertility ends, and help mothers to bear more young."""

import abm
import ode

variant = ode.Variant(
    "grandmothers",
    parameters={"subsidy": 0.5},  # the rise in births if all females were grandmothers
    states={"W": "elder"},
    terms={"f": "f - tau", "rho": "rho * (1 + subsidy * W / (W + F + FG + FM))"},
    events={
        "F_retires": ("tau * F", {"F": -1, "W": +1}),
        "FM_retires": ("tau * FM", {"FM": -1, "W": +1}),
        "pair_retires": ("tau * FG", {"FG": -1, "G": +1, "W": +1}),
        "W_dies": ("f * W", {"W": -1}),
    },
)
model = ode.Parameters.preset("bistable").extend(variant)

if __name__ == "__main__":
    print("Both strategies are stable for L in", ode.bistable_band(model, "L", (25, 50)))
    people = abm.simulate(model, [600], replicates=1, engine="individuals", seed=1).individuals()
    early = people[people["exited"] < 300]  # so that nearly all of them have died by the end
    print(f"A grandmother lives {(early['died'] - early['exited']).mean():.1f} years as one")
