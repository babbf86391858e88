"""A simulated person who answers a decoder's prompts."""

from dataclasses import replace

import msgspec
import numpy as np

from rolandic import Answer, Decoder, Prompt
from rolandic.recordings.simulated import SimulatedBrain
from tests.support.decisions import only


def meaning(option):
    """Return the behaviour of a person who means this option: a function from a prompt to what they do."""
    return lambda prompt: prompt.actions.get(option, "rest")


def sitting(model, options, behaviour, seed=7, spoil=lambda prompt, samples: samples, weakening=0.65, **limits):
    """Ask one question from the first sample on. Return all decisions up to its answer, and the signal."""
    brain = SimulatedBrain(seed=seed, weakening=weakening)
    decoder = Decoder(model, channels=brain.channels)
    decoder.ask(options, **limits)
    decisions = decoder.push([])
    pieces = []
    while not only(Answer, decisions):
        prompt = only(Prompt, decisions)[-1]
        pieces.append(spoil(prompt, brain.next(round(prompt.duration_s * brain.rate_hz), behaviour(prompt))))
        decisions += decoder.push(pieces[-1])
    return decisions, np.concatenate(pieces)


def without_sides(model):
    """Return the model as it would be for a person whose left and right are alike, so that they take turns."""
    answers = model.manifest.answers
    shifts = {action: (shift[0], 0.0) for action, shift in answers.shifts.items()}
    answers = msgspec.structs.replace(answers, shifts=shifts)
    return replace(model, manifest=msgspec.structs.replace(model.manifest, answers=answers))
