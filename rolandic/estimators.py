"""The scikit-learn-compatible parts that the recipes are built from.

Windows of EEG are shaped (windows, channels, samples), as in MNE.
"""

from rolandic.models.estimators.csp import CSP, BandPower, Covariances
from rolandic.models.estimators.lda import ShrinkageLDA
from rolandic.models.estimators.networks import ConvLSTM, EEGNet
from rolandic.models.estimators.selection import CorrelationFilter, MostInformative, SequentialSelector
from rolandic.models.estimators.spectral import PsdWavelet
from rolandic.models.estimators.stopping import BoostedTrees, Perceptron
from rolandic.models.estimators.tangent import TangentClassifier, TangentSpace
from rolandic.models.plain.eigen import generalised_eigh

__all__ = [
    "CSP",
    "BandPower",
    "BoostedTrees",
    "ConvLSTM",
    "CorrelationFilter",
    "Covariances",
    "EEGNet",
    "MostInformative",
    "Perceptron",
    "PsdWavelet",
    "SequentialSelector",
    "ShrinkageLDA",
    "TangentClassifier",
    "TangentSpace",
    "generalised_eigh",
]
