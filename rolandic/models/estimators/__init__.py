"""The parts of the recipes. `rolandic.estimators` is their public face."""
