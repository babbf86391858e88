"""`Decoder`, the public way to turn samples into decisions. It checks its input, and `Engine` does the work."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rolandic.decoder.engine import Decisions, Engine
from rolandic.decoder.model import Model
from rolandic.decoder.montage_fitting import fitted_to
from rolandic.decoder.quality.failed_channels import ChannelPicker
from rolandic.decoder.questions.options import DEFAULT_ERROR, DEFAULT_TIMEOUT_S
from rolandic.errors import StreamError
from rolandic.utils.arrays import Array


class Decoder:
    """Decodes one stream with one model, exactly as the service does.

    It is causal, synchronous and does no I/O. What it returns does not depend on how the samples
    are cut into chunks.

    Parameters
    ----------
    model : Model
        From `train` or `load_model`.
    channels : sequence of str, default=None
        The names of the samples' columns. By default they are ``model.channels``. Up to a quarter of
        those may be absent, and are then predicted from the others. A population model fits itself to fewer.
    rate_hz : float, default=None
        The samples' rate, by default the model's.
    learn : bool, default=False
        Whether each cued trial of a known class trains the classifier, once its own decision has
        been made. Needs a linear classifier.

    Examples
    --------
    >>> import rolandic
    >>> run = rolandic.read_recording("run3.edf")
    >>> decoder = rolandic.Decoder(rolandic.load_model("me.rolandic"), channels=run.channels, rate_hz=run.rate_hz)
    >>> decisions = decoder.push(run.signal)
    >>> sorted({each.label for each in decisions if isinstance(each, rolandic.Command)})
    ['left', 'right']
    """

    def __init__(
        self, model: Model, *, channels: Sequence[str] | None = None, rate_hz: float | None = None, learn: bool = False
    ) -> None:
        channels = model.channels if channels is None else tuple(channels)
        model = fitted_to(model, channels, "The source")
        source_hz = model.rate_hz if rate_hz is None else rate_hz
        self._engine = Engine(model, source_hz, learn)
        self._width = len(channels)
        self._pick: ChannelPicker | None = None
        if channels != model.channels:
            self._pick = ChannelPicker.for_model(model.manifest, channels, "The source")

    @property
    def model(self) -> Model:
        """The model in use, with what it has learned so far."""
        return self._engine.model

    def cue(self, marker: object, time_s: float | None = None) -> bool:
        """Report a marker. If it opens a trial, that comes out of `push` when it has ended.

        Parameters
        ----------
        marker : str or number
            A class name, a marker in the model's map and ``"cue"`` open a trial.
        time_s : float, default=None
            Seconds after the first sample; by default, now. It may lie up to 30 s in the past.

        Returns
        -------
        opened : bool
            Whether it opened a trial.
        """
        return self._engine.cue(marker, time_s)

    def ask(
        self, options: Iterable[str], *, error: float = DEFAULT_ERROR, timeout_s: float = DEFAULT_TIMEOUT_S
    ) -> None:
        """Start a question at the next sample.

        `push` then returns a `Prompt` as each one begins, and at the end one `Answer`. Until then it returns no
        `Command`, and the evidence in each `Prediction` is 0.

        Parameters
        ----------
        options : iterable of str
            From 1 to 8 different texts. A single one asks whether the user is trying now.
        error : float, default=0.05
            The question ends when an option has a probability of ``1 - error``, against the other options
            and against nobody answering. At most 0.3.
        timeout_s : float, default=60
            The question ends with no answer when no further prompt fits into this time.

        Raises
        ------
        RolandicError
            If an argument does not serve, a question is running, or the model is too old or knows no rest.
        """
        self._engine.ask(options, error, timeout_s)

    def push(self, samples: ArrayLike) -> Decisions:
        """Take the next samples.

        Parameters
        ----------
        samples : array_like, shape (n_samples, n_channels)
            In µV. Rows of NaN stand for lost samples. Gaps of up to 50 ms are filled, so a decision that falls
            inside one comes with the sample that ends it.

        Returns
        -------
        decisions : list of Prediction, Trial, Command, Prompt and Answer
            Those that these samples complete, in order.
        """
        return self._engine.push(self._model_channels_of(samples))

    def finish(self) -> Decisions:
        """Report that the stream has ended.

        Returns
        -------
        decisions : list of Trial and Answer
            Each trial that was still open, decided from the windows that it has. A running question ends with no
            answer.
        """
        return self._engine.finish()

    def _model_channels_of(self, samples: ArrayLike) -> Array:
        """Return the model's channels of these samples, or raise StreamError if they are not a table of numbers."""
        try:
            chunk = np.asarray(samples)
        except ValueError:
            chunk = np.array(None)  # The rows differ in length, which is refused below.
        if chunk.ndim == 2 and chunk.shape[1] == self._width and chunk.dtype.kind in "fiu":
            return self._pick(chunk) if self._pick else chunk
        if chunk.size == 0:
            return np.empty((0, len(self._engine.model.channels)))
        raise StreamError(
            f"The samples have the shape {chunk.shape} and the type {chunk.dtype}.",
            f"Push numbers shaped (samples, {self._width}).",
        )
