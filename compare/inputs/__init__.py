"""What researchers write, for all commands and for studies: parameter files and tables.

Nothing that is read is ever evaluated as code.
"""
