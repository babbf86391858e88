"""The offline trainer: estimators, recipes, tuning and evaluation."""
