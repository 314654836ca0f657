"""How arithmetic and loops become machine code. Nothing here knows a model."""
