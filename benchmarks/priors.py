"""The built-in model as it would be without one of its PhysioNet subjects, so that this subject can be scored."""

import hashlib

from benchmarks.common import RESULTS, SUBJECTS
from benchmarks.imagery import IMAGINED, MOVED, physionet
from rolandic import Model, load_model, save_model, train
from rolandic.decoder.model_file import BUILTIN_FILE


def prior_without(subject: int) -> Model:
    """Return a population model of every subject but this one. It is kept on disk until the built-in model changes."""
    digest = hashlib.sha256(BUILTIN_FILE.read_bytes()).hexdigest()[:12]
    path = RESULTS / "priors" / digest / f"without-{subject}.rolandic"
    if not path.exists():
        others = [each for other in SUBJECTS if other != subject for each in physionet(other, MOVED + IMAGINED)]
        path.parent.mkdir(parents=True, exist_ok=True)
        save_model(train(others, "population"), path)
    return load_model(path)
