"""Where many starts end: a compiled stiff solver that takes eight cases to an instruction."""
