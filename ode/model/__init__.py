"""What the model is: parameters, states, the table of events, and what changes them."""
