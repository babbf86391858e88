"""Import this before anything that loads LSL. Tests and benchmarks then never leave the machine."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from rolandic.transport.lsl.loopback import write_loopback_config

assert "pylsl" not in sys.modules and "mne_lsl" not in sys.modules, "liblsl has already read its config"

FOLDER = Path(tempfile.mkdtemp(prefix="rolandic-"))
atexit.register(shutil.rmtree, FOLDER, ignore_errors=True)

for name in [name for name in os.environ if name.startswith("ROLANDIC_") and name != "ROLANDIC_TEST_DATA"]:
    del os.environ[name]
os.environ.update(
    LSLAPICFG=str(write_loopback_config(FOLDER)),
    XDG_CACHE_HOME=str(FOLDER / "cache"),
    # A stray download fails at once, on an address that has no port to connect to.
    ROLANDIC_MIRROR="http://127.0.0.1:none",
    MNE_DATA=str(FOLDER),
    _MNE_FAKE_HOME_DIR=str(FOLDER),
    # MOABB would otherwise ask its mirror for files that it has.
    MOABB_DOWNLOAD_PROVIDER="upstream",
    NO_PROXY="127.0.0.1,localhost",
    OPENBLAS_NUM_THREADS="1",
    OMP_NUM_THREADS="1",
)
