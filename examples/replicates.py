"""A thousand replicates beside the ODE, saved with a figure."""

import abm
import ode
from compare import plots

p = ode.Parameters.preset("bistable")
times = ode.time_grid(500, step=5)
runs = abm.simulate(p, times, replicates=1000, seed=1)

print(runs.summary().query("t == 500"))
print(ode.solve(p, times).tail(1))

runs.save("bistable.parquet")
plots.use_style()
plots.save(plots.ensemble_figure(runs), "bistable.png")
