"""True ages: life tables, and the equilibria of a population that follows one."""
