"""What a user calls. A call checks its arguments, makes a job, and has an engine run it."""
