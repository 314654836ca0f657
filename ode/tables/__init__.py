"""Reading tables as people save them: text files and workbooks. Start with `reading`.

Nothing that is read is ever evaluated as code.
"""
