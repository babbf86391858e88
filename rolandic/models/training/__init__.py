"""Trains a model from recordings. Read `train` first: its `run_training` is the list of steps.

The other modules, in the order in which those steps use them:

1. `data_warnings` tells what would make a score misleading.
2. `splits` refuses leaks between training and test data, lists the trials, and holds some out.
3. `protocols` chooses which trials each fold holds out.
4. `tuning` searches the recipe's settings, if asked.
5. `fit` fits the recipe's pipeline to the windows from `rolandic.models.data`.
6. `export` turns that pipeline into a `Model`, through `onnx_export` where it is not a matrix of weights.
7. `validation` scores the held-out part of each fold.
8. `commands` sets the rule for commands from those scores, and `temperature` calibrates the probabilities.
"""
