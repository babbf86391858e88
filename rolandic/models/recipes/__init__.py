"""The named recipes: which inputs, estimators and settings each one combines.

Read `family` first, which defines a `Family` of recipes and the `Recipe` that training is given. `table` lists the
families, and turns a user's choice into a `Recipe`. Each of `tangent` (the default), `csp`, `bandpower`,
`psd_wavelet` and `networks` defines one family, and `classifiers` holds the last steps that several of them share.
"""
