"""Where a population begins, and how large it is: for one, and for each row of a frame."""
