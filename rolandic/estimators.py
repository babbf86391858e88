"""The scikit-learn-compatible parts that the recipes are built from.

Windows of EEG are shaped (windows, channels, samples), as in MNE.
"""

from rolandic.models.estimators.classifiers import BoostedTrees, Perceptron
from rolandic.models.estimators.covariances import Covariances
from rolandic.models.estimators.csp import CSP, BandPower
from rolandic.models.estimators.eigen import generalised_eigh
from rolandic.models.estimators.lda import ShrinkageLDA
from rolandic.models.estimators.networks import ConvLSTM, EEGNet
from rolandic.models.estimators.selection import CorrelationFilter, MostInformative, SequentialSelector
from rolandic.models.estimators.spectral import PsdWavelet
from rolandic.models.estimators.tangent import TangentClassifier, TangentSpace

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
