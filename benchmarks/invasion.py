"""What splitting saves on a chance of one in a million: a guarder at L = 34 and size 4."""

from timing import BISTABLE, timed

import compare

p, options = BISTABLE.replace(L=34), {"size": 4, "follow": 0, "seed": 1, "workers": 2}
seconds, result = timed(compare.invasion, p, "guarding", precision=0.2, **options)
plain = compare.fixation(p, start=result.start, replicates=4000, **options).runs["events"].mean()
needed = plain * (1 - result.p) * result.p / result.se**2

print(result)
print(f"{seconds:.0f} s on two cores, for a standard error of {result.se / result.p:.0%}")
print(f"A plain replicate takes {plain:,.0f} events, so that error would take {needed:.2g}")
print(f"Splitting needs {needed / result.events:,.0f} times fewer")
