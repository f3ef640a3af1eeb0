"""Read and check the user's data and parameters.

Start at `sample.parse`, which turns the arguments of a `fit` into a `Sample`. It takes these steps:

1. `containers` unwraps each argument into plain columns.
2. `label_codes` turns groups, clusters and strata into integer codes, and `weights_and_covariates`
   reads the other columns that describe a row. Together they are the `layout`.
3. `outcomes` reads the values.
4. `sample.complete_rows` deals with missing entries.

Before that, `column_names` looks up names in `data=`, and `parameters` checks the parameters.
After it, `checks` refuses too few groups or clusters. `paired_differences` reads the arguments of
the paired methods, with the help of `subtraction`, and `wide_tables` reads the `X` of a screen.
"""
