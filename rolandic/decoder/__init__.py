"""The signal path from samples to decisions. It is synchronous, and its only I/O is the model file.

`decoder.Decoder` is the public face of `engine.Engine`, which runs these steps for each hop of signal:

1. `frontend` fills short gaps, resamples and filters, and `quality` says whether the window can be trusted.
2. `features` describes the last window, and `classifiers` scores it.
3. The scores become a prediction, evidence for `commands`, and a part of any open trial (`trials`) or of any
   running question (`questions`).

`model`, `manifest` and `model_file` hold a trained model. `learning` and `montage_fitting` derive a new one from it.
`placement` watches, beside these steps, whether the electrodes lie as they did in training.
"""
