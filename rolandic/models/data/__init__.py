"""Turns recordings into the labelled windows that a recipe is fitted to.

Read the modules in the order in which a recording meets them:

1. `plan` decides the classes, channels, sampling rate, timing and filter kernels.
2. `filtering` passes a recording through the decoder's front end, which gives a filtered `Run`.
3. `spans` reads from the cues when the person rested, and when they meant a command.
4. `inputs` turns a run's windows into covariances, tangent vectors or samples.
5. `windows` picks the windows of the trials and rests, and gathers their inputs into a `TrainingSet`.

A hop is the step between two decisions. Throughout, a window is known by the index of the hop at which it ends.
"""
