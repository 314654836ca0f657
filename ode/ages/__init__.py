"""True ages: the course of a life, and the equilibria of a population that follows it."""
