"""Rank the rows of one sample or of many, for every method of the package.

`build.rank` turns a `Sample` into a `Ranking`. It has `sorting` add up the rows in a table, and
`ranking` defines the sums that statistics take from that table. Only the trend needs more, which
is in `concordant_pairs`.

`_data.layout` defines a cell, a part and mass. Three more terms are used here:

- A *sample* is one set of values: those of a fit, a column of a screen, or a replication of a
  study. A `Ranking` holds a batch of samples, and a single fit is a batch of one.
- A *segment* is one stratum of one sample: the rows that are ranked together.
- The axis *(value)* runs over the distinct values of the first segment in ascending order, then
  over those of the second, and so on. A *value code* is a position on this axis.
"""
