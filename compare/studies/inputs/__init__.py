"""Reading what researchers write: parameter files and tables of scenarios.

Nothing that is read is ever evaluated as code.
"""
