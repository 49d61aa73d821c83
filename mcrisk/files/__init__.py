"""The one reader of CSV and XLSX files, as people really save them.

`reader.read_table` turns a file into a `Table` of cells, within the sizes of `limits`. `numbers`
and `dates` read those cells. What the table means is left to the caller.
"""
