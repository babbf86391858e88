"""Scores recipes on data that they were not trained on, for `rolandic evaluate`.

Read the modules in this order:

1. `run` makes one job for each subject and recipe, runs the jobs, and caches their results.
2. `scoring` does one job: it fits and scores each fold of the protocol.
3. `online` plays held-out recordings through the decoder, for the protocol that counts commands.
4. `metrics` computes the measures of a set of trials, and `results` holds them and averages them over subjects.
5. `comparison` tests recipes against each other, and `provenance` records what each result came from.
6. `workers` spreads the jobs over processes or a Dask cluster.
"""
