"""Everything that happens offline: training a model from recordings, and evaluating recipes.

Start with `training.train`, which lists the steps of training. Each part imports only from those before it:

- `settings`: every parameter of training.
- `estimators`: scikit-learn transformers and classifiers, which know nothing of recordings.
- `data`: turns recordings into labelled windows.
- `recipes`: says which inputs, estimators and settings each named recipe combines.
- `training`: fits a recipe, cross-validates it, sets the command rule and exports the model.
- `evaluation`: compares recipes over subjects and protocols.
"""
