"""What a `Decoder` returns. Times are seconds from the first sample that it was given."""

from msgspec import Struct


class Decision(Struct, frozen=True):
    """The base of all decisions. ``time_s`` is the time of the newest sample that the decision used."""

    time_s: float


class Prediction(Decision, frozen=True):
    """The class of the last window. One comes every hop.

    Attributes
    ----------
    time_s : float
        The time of the newest sample used, in seconds from the first.
    label : str or None
        The most probable class; None unless ``quality`` is ``"ok"``.
    probabilities : dict of str to float
        The probability of each class. They are all equal where there is no label.
    quality : {"ok", "artifact", "flat", "gap"}
        The state of the signal in the window.
    rest : float or None
        The probability that the user intends nothing, if the model knows rest.
    evidence : dict of str to float
        For each command, from 0 to 1, how sure the decoder is that the user intends it now. Use it for feedback.
    active : str or None
        The command that was sent and is still being held. None where there is no label.

    Examples
    --------
    >>> import rolandic
    >>> decoder = rolandic.Decoder(rolandic.load_model("me.rolandic"))
    >>> run = rolandic.read_recording("run3.edf")
    >>> prediction = decoder.push(run.signal[:480])[-1]
    >>> round(prediction.time_s, 1), prediction.quality, list(prediction.probabilities)
    (3.0, 'ok', ['left', 'right'])
    """

    label: str | None
    probabilities: dict[str, float]
    quality: str
    rest: float | None
    evidence: dict[str, float] = {}
    active: str | None = None


class Trial(Decision, frozen=True):
    """The class of one cued trial, pooled over its good windows.

    Attributes
    ----------
    time_s : float
        The time of the newest sample used, in seconds from the first.
    onset_s : float
        The time of its cue, likewise.
    label : str or None
        The most probable class; None if it had no good window.
    probabilities : dict of str to float
        The probability of each class. They are all equal where there is no label.
    truth : str or None
        The class that its marker names, if any. The decision does not depend on it.
    quality : {"ok", "artifact", "flat", "gap", "late"}
        Why there is no label, unless it is ``"ok"``.
    rest : float or None
        The probability that the user only rested, which ``label`` does not consider. None without a label,
        and for a model that cannot answer questions.

    Examples
    --------
    >>> import rolandic
    >>> decoder = rolandic.Decoder(rolandic.load_model("me.rolandic"))
    >>> run = rolandic.read_recording("run3.edf")
    >>> decoder.cue("cue", time_s=4.0)
    True
    >>> [(each.onset_s, each.truth) for each in decoder.push(run.signal) if isinstance(each, rolandic.Trial)]
    [(4.0, None)]
    """

    onset_s: float
    label: str | None
    probabilities: dict[str, float]
    truth: str | None
    quality: str
    rest: float | None = None


class Command(Decision, frozen=True):
    """An intention for which the evidence is enough to act. Each intention gives one.

    Attributes
    ----------
    time_s : float
        The time of the newest sample used, in seconds from the first.
    label : str
        What to do: a class, or ``"switch"`` from a model trained as one.
    confidence : float
        The evidence for it, from 0 to 1, when it was sent.

    Examples
    --------
    >>> import rolandic
    >>> decoder = rolandic.Decoder(rolandic.load_model("me.rolandic"))
    >>> run = rolandic.read_recording("run3.edf")
    >>> command = next(each for each in decoder.push(run.signal) if isinstance(each, rolandic.Command))
    >>> command.label == run.cues[1].marker and 0 < command.time_s - run.cues[1].onset_s < 4
    True
    """

    label: str
    confidence: float


class Prompt(Decision, frozen=True):
    """One step of a question. Show it to the user at once: it says what to do for each option, until the next.

    Attributes
    ----------
    time_s : float
        The time of its first sample, in seconds from the first of the stream.
    duration_s : float
        How long it lasts. The next prompt, or the answer, follows without a pause.
    actions : dict of str to str
        The class to imagine for each of these options. Whoever means another option rests, and if it is
        empty, everyone does. An option has the same class in every prompt of a question that names it.

    Examples
    --------
    >>> import rolandic
    >>> decoder = rolandic.Decoder(rolandic.load_model("me.rolandic"))
    >>> run = rolandic.read_recording("run3.edf")
    >>> decoder.ask(["yes", "no"])
    >>> (prompt,) = decoder.push(run.signal[:1])
    >>> prompt.time_s, prompt.duration_s, prompt.actions["yes"]
    (0.0, 4.0, 'left')
    """

    duration_s: float
    actions: dict[str, str]


class Answer(Decision, frozen=True):
    """The end of a question. Each question gives exactly one, even if it has no option to give.

    Attributes
    ----------
    time_s : float
        The time of the last sample of the question, in seconds from the first of the stream.
    option : str or None
        The option that the user chose. None means no answer, which is not the same as "no".
    confidence : float
        The probability of that option, which is at least ``1 - error``. It is 0 without an option.
    reason : {"sure", "timeout", "nobody", "signal", "ended"}
        ``"sure"`` comes with an option. The next three mean that time ran out: with no option sure yet, with
        the user seeming to rest, or with bad signal in most prompts. ``"ended"`` comes from `Decoder.finish`.

    Examples
    --------
    >>> import rolandic
    >>> decoder = rolandic.Decoder(rolandic.load_model("me.rolandic"))
    >>> decoder.ask(["yes", "no"])
    >>> decoder.finish()
    [Answer(time_s=0.0, option=None, confidence=0.0, reason='ended')]
    """

    option: str | None
    confidence: float
    reason: str
