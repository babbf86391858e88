"""Wraps the neural networks as scikit-learn classifiers of (windows, channels, samples).

They need the extra ``deep``, which is imported only when a network is trained or used.
"""

import io
import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from rolandic.errors import import_extra
from rolandic.models.estimators.base import ProbabilityClassifier, TakesWindows
from rolandic.models.estimators.early_stopping import train_until_no_gain, trial_folds
from rolandic.utils.arrays import Array

_BATCH = 32

#: Takes the numbers of channels, samples and classes, and returns a `torch.nn.Module`.
NetworkFactory = Callable[[int, int, int], Any]


class _Network(ProbabilityClassifier, TakesWindows):
    """A base that trains a network by Adam, with early stopping on a fifth of the trials."""

    # A last batch with fewer windows than this is skipped.
    _SMALLEST_BATCH = 1

    def __init__(
        self,
        dropout: float = 0.25,
        learning_rate: float = 1e-3,
        epochs: int = 150,
        patience: int = 15,
        random_state: int = 0,
    ) -> None:
        self.dropout = dropout
        self.learning_rate = learning_rate
        self.epochs = epochs
        self.patience = patience
        self.random_state = random_state

    def _build(self, architectures: Any, channels: int, samples: int, classes: int) -> Any:
        """Return a new module that turns windows into logits. ``architectures`` is the module of that name."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Train on windows and their labels. Windows with the same entry in ``groups`` are held out together."""
        torch = import_extra("torch", "deep")
        architectures = import_extra("rolandic.models.estimators.architectures", "deep")
        signal, targets = self._labelled_windows(X, y)
        windows = torch.as_tensor(signal.astype(np.float32))
        truths = torch.as_tensor(targets)
        train, held = map(torch.as_tensor, trial_folds(targets, groups, self.random_state)[0])
        self.shape_ = tuple(windows.shape[1:])
        # Seed a fork of PyTorch's generator, so that the caller's random numbers are left as they were.
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.random_state)
            body = self._build(architectures, windows.shape[1], windows.shape[2], len(self.classes_))
            network = torch.nn.Sequential(architectures.Standardise(windows[train]), body)
            self.network_ = network
            optimiser = torch.optim.Adam(network.parameters(), self.learning_rate)
            criterion = torch.nn.CrossEntropyLoss()

            def run_epoch() -> tuple[float, float]:
                network.train()
                total = 0.0
                for batch in train[torch.randperm(len(train))].split(_BATCH):
                    if len(batch) < self._SMALLEST_BATCH:
                        continue
                    optimiser.zero_grad()
                    loss = criterion(network(windows[batch]), truths[batch])
                    loss.backward()
                    optimiser.step()
                    total += loss.item() * len(batch)
                held_loss = criterion(self._logits(windows[held]), truths[held]).item()
                return total / len(train), held_loss

            def snapshot() -> Any:
                return deepcopy(network.state_dict())

            best, self.curves_ = train_until_no_gain(run_epoch, snapshot, self.epochs, self.patience)
        network.load_state_dict(best)
        return self

    def _logits(self, windows: Any) -> Any:
        """Run the network in evaluation mode, in batches."""
        torch = import_extra("torch", "deep")
        with torch.no_grad():
            return torch.cat([self.network_.eval()(batch) for batch in windows.split(_BATCH)])

    def predict_proba(self, X: Any) -> Array:
        """Return probabilities shaped (n_windows, n_classes), in the order of ``classes_``."""
        check_is_fitted(self)
        torch = import_extra("torch", "deep")
        windows = torch.as_tensor(self._windows(X, reset=False).astype(np.float32))
        return np.asarray(self._logits(windows).softmax(dim=1))

    def to_onnx(self) -> bytes:
        """Return the network as a serialised ONNX graph, from one window to its probabilities."""
        torch = import_extra("torch", "deep")
        file = io.BytesIO()
        import_extra("onnx", "deep")
        with warnings.catch_warnings():
            # The tracing exporter warns that it is deprecated, but its successor needs a further library.
            warnings.simplefilter("ignore")
            whole = torch.nn.Sequential(self.network_, torch.nn.Softmax(dim=1)).eval()
            torch.onnx.export(whole, (torch.zeros(1, *self.shape_),), file, dynamo=False, opset_version=17)
        return file.getvalue()


class EEGNet(_Network):
    """EEGNet-8,2, a compact convolutional network.

    ``X`` is band-passed EEG in any unit, shaped (n_windows, n_channels, n_samples). Needs the extra ``deep``.

    Parameters
    ----------
    rate_hz : float, default=160
        The sampling rate. The temporal filters span half a second.
    dropout : float, default=0.25
        The share of activations dropped in training.
    learning_rate : float, default=0.003
        Adam's step.
    epochs : int, default=150
        The most passes over the data.
    patience : int, default=15
        Passes without a lower loss on a fifth of the trials, held out, after which the best weights are kept.
    random_state : int, default=0
        Seeds the weights, the batches and the trials held out.

    Attributes
    ----------
    network_ : torch.nn.Module
        The fitted network, which gives logits.
    curves_ : dict of str to list of float
        The ``training`` and ``validation`` log loss after each pass.

    References
    ----------
    Lawhern et al. (2018). EEGNet: a compact convolutional neural network for EEG-based
    brain-computer interfaces. Journal of Neural Engineering 15(5).

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import EEGNet
    >>> windows, labels = np.random.default_rng(0).normal(size=(40, 3, 160)), np.arange(40) % 2
    >>> EEGNet(epochs=2).fit(windows, labels).predict_proba(windows).shape
    (40, 2)
    """

    def __init__(
        self,
        rate_hz: float = 160.0,
        dropout: float = 0.25,
        learning_rate: float = 3e-3,
        epochs: int = 150,
        patience: int = 15,
        random_state: int = 0,
    ) -> None:
        super().__init__(dropout, learning_rate, epochs, patience, random_state)
        self.rate_hz = rate_hz

    def _build(self, architectures: Any, channels: int, samples: int, classes: int) -> Any:
        return architectures.eegnet(channels, samples, classes, self.rate_hz, self.dropout)


class ConvLSTM(_Network):
    """Cuts a window into 5 frames, for convolutional LSTMs of 16 and 32 filters.

    ``X`` is band-passed EEG in any unit, shaped (n_windows, n_channels, n_samples). Needs the extra ``deep``.

    Parameters
    ----------
    dropout : float, default=0.25
        The share of activations dropped in training.
    learning_rate : float, default=0.001
        Adam's step.
    epochs : int, default=150
        The most passes over the data.
    patience : int, default=15
        Passes without a lower loss on a fifth of the trials, held out, after which the best weights are kept.
    random_state : int, default=0
        Seeds the weights, the batches and the trials held out.

    Attributes
    ----------
    network_ : torch.nn.Module
        The fitted network, which gives logits.
    curves_ : dict of str to list of float
        The ``training`` and ``validation`` log loss after each pass.

    References
    ----------
    Shi et al. (2015). Convolutional LSTM network: a machine learning approach for precipitation
    nowcasting. NeurIPS.

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import ConvLSTM
    >>> windows, labels = np.random.default_rng(0).normal(size=(40, 3, 160)), np.arange(40) % 2
    >>> ConvLSTM(epochs=2).fit(windows, labels).predict_proba(windows).shape
    (40, 2)
    """

    def _build(self, architectures: Any, channels: int, samples: int, classes: int) -> Any:
        return architectures.ConvLstmNet(channels, samples, classes, self.dropout)


class OwnNetwork(_Network):
    """Trains the module that a user's ``factory`` builds, on windows whose channels have unit variance."""

    # A batch norm over features, which the user's network may have, fails on a single window.
    _SMALLEST_BATCH = 2

    def __init__(
        self,
        factory: NetworkFactory,
        learning_rate: float = 1e-3,
        epochs: int = 150,
        patience: int = 15,
        random_state: int = 0,
    ) -> None:
        super().__init__(0.0, learning_rate, epochs, patience, random_state)
        self.factory = factory

    def _build(self, architectures: Any, channels: int, samples: int, classes: int) -> Any:
        """Call the factory, and check that its module gives one logit for each class."""
        torch = import_extra("torch", "deep")
        network = self.factory(channels, samples, classes)
        if not isinstance(network, torch.nn.Module):
            raise TypeError(f"the factory returned a {type(network).__name__}, not a torch.nn.Module")
        with torch.no_grad():
            shape = tuple(network.eval()(torch.zeros(2, channels, samples)).shape)
        if shape != (2, classes):
            raise ValueError(f"it turns windows shaped {(2, channels, samples)} into {shape}, not {(2, classes)}")
        return network
