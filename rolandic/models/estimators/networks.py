"""The neural networks, as scikit-learn classifiers of (windows, channels, samples). They need the extra ``deep``."""

import io
import warnings
from copy import deepcopy
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from rolandic.arrays import Array
from rolandic.errors import import_extra
from rolandic.models.estimators.stopping import ProbabilityClassifier, train_until_no_gain, trial_folds

_BATCH = 32


class _Network(ProbabilityClassifier):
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
        raise NotImplementedError

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        torch = import_extra("torch", "deep")
        architectures = import_extra("rolandic.models.estimators.architectures", "deep")
        self.classes_, targets = np.unique(y, return_inverse=True)
        windows, truths = torch.as_tensor(np.asarray(X, np.float32)), torch.as_tensor(targets)
        train, held = map(torch.as_tensor, trial_folds(targets, groups, self.random_state)[0])
        self.shape_ = tuple(windows.shape[1:])
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.random_state)
            body = self._build(architectures, windows.shape[1], windows.shape[2], len(self.classes_))
            network = self.network_ = torch.nn.Sequential(architectures.Standardise(windows[train]), body)
            optimiser = torch.optim.Adam(network.parameters(), self.learning_rate)
            criterion = torch.nn.CrossEntropyLoss()

            def run_epoch() -> tuple[float, float]:
                network.train()
                total = 0.0
                for batch in train[torch.randperm(len(train))].split(_BATCH):
                    optimiser.zero_grad()
                    loss = criterion(network(windows[batch]), truths[batch])
                    loss.backward()
                    optimiser.step()
                    total += loss.item() * len(batch)
                return total / len(train), criterion(self._logits(windows[held]), truths[held]).item()

            best, self.curves_ = train_until_no_gain(
                run_epoch, lambda: deepcopy(network.state_dict()), self.epochs, self.patience
            )
        network.load_state_dict(best)
        return self

    def _logits(self, windows: Any) -> Any:
        torch = import_extra("torch", "deep")
        with torch.no_grad():
            return torch.cat([self.network_.eval()(batch) for batch in windows.split(_BATCH)])

    def predict_proba(self, X: Any) -> Array:
        check_is_fitted(self)
        windows = import_extra("torch", "deep").as_tensor(np.asarray(X, np.float32))
        return np.asarray(self._logits(windows).softmax(dim=1))

    def to_onnx(self) -> bytes:
        torch, file = import_extra("torch", "deep"), io.BytesIO()
        import_extra("onnx", "deep")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the tracing exporter is deprecated, but needs no further library
            whole = torch.nn.Sequential(self.network_, torch.nn.Softmax(dim=1)).eval()
            torch.onnx.export(whole, (torch.zeros(1, *self.shape_),), file, dynamo=False, opset_version=17)
        return file.getvalue()


class EEGNet(_Network):
    """EEGNet-8,2 (Lawhern et al. 2018). Its temporal filters span half a second at ``rate_hz``."""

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
    """Cuts a window into 5 frames, for convolutional LSTMs (Shi et al. 2015) of 16 and 32 filters."""

    def _build(self, architectures: Any, channels: int, samples: int, classes: int) -> Any:
        return architectures.ConvLstmNet(channels, samples, classes, self.dropout)
