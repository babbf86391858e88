"""CSP, scaling and LDA in plain NumPy, which `estimators` dresses for scikit-learn.

Importing scikit-learn takes longer than evaluating ``csp-lda`` on a dozen subjects.
"""
