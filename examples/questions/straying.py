"""Guarders who stray: a paired male also mates with single females, and fathers their young."""

import abm
import ode

variant = ode.Variant(
    "straying",
    parameters={"stray": 0.02},  # his rate of mating, as a share of a multiple mater's
    states={"FS": ("mated", "guarding")},  # a female who bears a straying guarder's children
    events={
        "strays": ("stray * r * F * FG", {"F": -1, "FS": +1}, "FG"),
        "FS_gives_birth": ("rho * FS", {"CG": +1}, "FS"),
        "FS_receptive_again": ("sigma * FS", {"FS": -1, "F": +1}),
        "FS_exits": ("f * FS", {"FS": -1}),
    },
)
model = ode.Parameters.preset("bistable").extend(variant)

if __name__ == "__main__":
    print("Both strategies are stable for L in", ode.bistable_band(model, "L", (20, 45)))
    runs = abm.simulate(model, [400], replicates=4, engine="individuals", seed=1)
    print(abm.paternity_summary(runs))
