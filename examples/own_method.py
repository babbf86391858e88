"""Train an SVM and a small network of your own, ready for `rolandic serve`.

Usage: python own_method.py RECORDING...
Needs the extras trees and deep. Writes svm.rolandic and network.rolandic.
"""

import sys

from sklearn.svm import SVC
from torch import Tensor, nn

import rolandic


class PowerNet(nn.Module):
    """Learns spatial filters, and classifies their log-power."""

    def __init__(self, channels: int, samples: int, classes: int) -> None:
        super().__init__()
        self.filters = nn.Conv1d(channels, 8, 1, bias=False)
        self.head = nn.Sequential(nn.BatchNorm1d(8), nn.Linear(8, classes))

    def forward(self, windows: Tensor) -> Tensor:
        """Turn windows shaped (batch, channels, samples) into logits shaped (batch, classes)."""
        power = self.filters(windows).square().mean(dim=2)
        return self.head(power.add(1e-6).log())


recordings = [rolandic.read_recording(path) for path in sys.argv[1:]]
methods = {
    # The SVM takes the place of LDA, and classifies the recipe's CSP features.
    "svm": {"recipe": "csp-lda", "classifier": SVC(kernel="rbf")},
    "network": {"network": PowerNet, "learning_rate": 0.02, "epochs": 15},
}
for name, method in methods.items():
    table = rolandic.evaluate(recordings, **method)
    print(table[["subject", "recipe", "trials", "accuracy", "chance_threshold"]])
    model = rolandic.train(recordings, **method)
    rolandic.save_model(model, f"{name}.rolandic")
