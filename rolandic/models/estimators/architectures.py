"""Defines the networks' layers, which take windows shaped (batch, channels, samples).

This is the only module that imports PyTorch when it is loaded, so `networks` imports it only to train.
"""

import torch
from torch import Tensor, nn

# The convolutional LSTM cuts a window into this many frames.
_FRAMES = 5


class Standardise(nn.Module):
    """Divides each channel by its standard deviation in the training data. As a layer, it is exported with the rest."""

    spread: Tensor

    def __init__(self, windows: Tensor) -> None:
        super().__init__()
        self.register_buffer("spread", windows.std(dim=(0, 2), keepdim=True).clamp_min(1e-12))

    def forward(self, windows: Tensor) -> Tensor:
        """Return the windows, scaled to about unit variance."""
        return windows / self.spread


class _SpatioTemporal(nn.Module):
    """EEGNet's temporal convolution and its depthwise spatial one.

    Both are linear, so they commute. With the spatial one first, 16 signals are convolved in all, in place of 8 for
    every channel. The paper's batch norm between the two is left out, since the one that follows makes it redundant.
    """

    def __init__(self, channels: int, temporal: int, depth: int, length: int) -> None:
        super().__init__()
        self.spatial = nn.Conv1d(channels, temporal * depth, 1, bias=False)
        self.temporal = nn.Conv1d(1, temporal, length, bias=False)
        self._depth = depth
        self._padding = length // 2

    def forward(self, windows: Tensor) -> Tensor:
        """Return the filtered sources, shaped (batch, temporal × depth, samples)."""
        weights = self.spatial.weight
        # The paper's max-norm constraint limits each spatial filter to a length of 1.
        limited = weights / weights.norm(dim=1, keepdim=True).clamp_min(1.0)
        kernels = self.temporal.weight.repeat(self._depth, 1, 1)
        sources = nn.functional.conv1d(windows, limited)
        return nn.functional.conv1d(sources, kernels, padding=self._padding, groups=self.spatial.out_channels)


def eegnet(channels: int, samples: int, classes: int, rate_hz: float, dropout: float) -> nn.Module:
    """Return EEGNet-8,2: 8 temporal filters of half a second, with 2 spatial filters each. It gives logits."""
    temporal = 8
    depth = 2
    maps = 16
    odd_length = round(rate_hz / 2) | 1
    return nn.Sequential(
        _SpatioTemporal(channels, temporal, depth, odd_length),
        nn.BatchNorm1d(maps),
        nn.ELU(),
        nn.AvgPool1d(4),
        nn.Dropout(dropout),
        nn.Conv1d(maps, maps, 17, padding=8, groups=maps, bias=False),
        nn.Conv1d(maps, maps, 1, bias=False),
        nn.BatchNorm1d(maps),
        nn.ELU(),
        nn.AvgPool1d(min(8, samples // 4)),
        nn.Dropout(dropout),
        nn.Flatten(),
        nn.Linear(maps * max(1, samples // 32), classes),
    )


class _ConvLstm(nn.Module):
    """An LSTM layer whose gates are 3 × 3 convolutions."""

    def __init__(self, inputs: int, filters: int) -> None:
        super().__init__()
        self.from_input = nn.Conv2d(inputs, 4 * filters, 3, padding=1)
        self.from_state = nn.Conv2d(filters, 4 * filters, 3, padding=1, bias=False)

    def forward(self, frames: list[Tensor]) -> list[Tensor]:
        """Return the layer's output after each frame."""
        outputs: list[Tensor] = []
        memory = torch.zeros(())
        for frame in frames:
            gates = self.from_input(frame)
            if outputs:
                gates = gates + self.from_state(outputs[-1])
            input_gate, forget_gate, output_gate, content = gates.chunk(4, dim=1)
            # The bias of 1 on the forget gate makes an untrained layer keep its memory.
            memory = (forget_gate + 1).sigmoid() * memory + input_gate.sigmoid() * content.tanh()
            outputs.append(output_gate.sigmoid() * memory.tanh())
        return outputs


class ConvLstmNet(nn.Module):
    """Two convolutional LSTM layers and a dense head.

    Each frame is an image of channels by time. Only time is pooled, so the head can still tell the channels apart.
    """

    def __init__(self, channels: int, samples: int, classes: int, dropout: float) -> None:
        super().__init__()
        self._frame = samples // _FRAMES
        self._pool = max(1, self._frame // 4)
        self.first = _ConvLstm(1, 16)
        self.second = _ConvLstm(16, 32)
        self.norm = nn.BatchNorm2d(16)
        self.head = nn.Sequential(
            nn.Flatten(), nn.Dropout(dropout), nn.Linear(32 * channels, 64), nn.ReLU(), nn.Linear(64, classes)
        )

    def forward(self, windows: Tensor) -> Tensor:
        """Return logits shaped (batch, classes). Samples that fill no whole frame are dropped from the start."""
        frames = windows[:, None, :, -self._frame * _FRAMES :].chunk(_FRAMES, dim=3)
        states = self.first(list(frames))
        # Pooling the magnitude keeps a rhythm's power and drops its phase.
        pooled = [self.norm(nn.functional.avg_pool2d(state.abs(), (1, self._pool))) for state in states]
        logits: Tensor = self.head(self.second(pooled)[-1].mean(dim=3))
        return logits
