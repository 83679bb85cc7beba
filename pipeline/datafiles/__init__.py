"""Read CSV and TSV files as people save them, and say how they were read.

`source` gets the text, `layout` finds the table in it, and `columns` decides what each column
holds, with the help of `numbers` and `dates`. Where a file can be read in two ways that give
different results, reading stops with a message that names the line and the option that settles it.
`printing` writes the results.
"""
