"""The scikit-learn transformers and classifiers that the recipes are built from.

Users import them from `rolandic.estimators`. Their pickles hold these modules' paths and the names of the classes and
their attributes, so none of those may change.

Read `base` first, which holds what they share. The other modules can be read in any order:

- Features: `covariances`, `csp` (with its solver in `eigen`), `spectral`, and the transformer in `tangent`.
- Feature selection: `selection`.
- Classifiers: `lda`, `tangent`, `classifiers`, and `networks` with its layers in `architectures`.
- `early_stopping` holds out whole trials, for those that split their training data.
"""
