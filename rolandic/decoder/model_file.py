"""The ``.rolandic`` file: a zip of a manifest, arrays and perhaps an ONNX graph. Opening one runs no code."""

import io
import math
import zipfile
from pathlib import Path
from stat import S_ISREG

import msgspec
import numpy as np

from rolandic.decoder.classifiers import classifier_for
from rolandic.decoder.manifest import FORMAT_VERSION, Manifest
from rolandic.decoder.model import Model
from rolandic.errors import ModelError, RolandicError
from rolandic.utils.arrays import Array
from rolandic.utils.files import require_writable, write_atomically
from rolandic.utils.limits import MAX_MODEL_BYTES
from rolandic.utils.placeholders import require_content

#: This name stands for the model that comes with the package, wherever a model file is asked for.
BUILTIN = "builtin"
BUILTIN_FILE = Path(__file__).with_name(f"{BUILTIN}.rolandic")

_MANIFEST = "manifest.json"
_GRAPH = "classifier.onnx"
_MAX_MANIFEST_BYTES = 4 * 2**20
_MAX_MEMBERS = 64
_LONGEST_REASON = 200  # A library's error message is cut to this many characters.


class ModelOutOfReachError(ModelError):
    """The file is absent or unreadable, which says nothing of the model in it."""


class _Version(msgspec.Struct):
    """The one field of a manifest that every format has, which is read before the others."""

    format_version: int


def save_model(model: Model, path: str | Path) -> None:
    """Write a model as arrays, JSON and perhaps ONNX, with no pickle.

    Parameters
    ----------
    model : Model
        From `train`, `load_model` or `Decoder.model`.
    path : str or Path
        By custom it ends in ``.rolandic``. A file already there is replaced whole or not at all.

    Examples
    --------
    >>> import rolandic
    >>> rolandic.save_model(rolandic.train(rolandic.read_recording("run1.edf")), "new.rolandic")
    """
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, msgspec.json.format(msgspec.json.encode(model.manifest)))
        for name, array in model.arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.ascontiguousarray(array, "<f8"), allow_pickle=False)
        if model.onnx is not None:
            archive.writestr(_GRAPH, model.onnx)
    write_atomically(Path(path), content.getvalue())


def require_model_place(path: Path) -> None:
    """Raise an error unless a model can be saved at this path.

    Call it before the work of training. It refuses to replace a file that is not a model, such as a recording.
    """
    is_model = path.suffix == ".rolandic" or (path.is_file() and zipfile.is_zipfile(path))
    holds_other_data = path.is_file() and path.stat().st_size > 0 and not is_model
    if path.is_dir() or holds_other_data:
        raise ModelError(f"{path} exists and is not a model.", "Give -o a name that ends in .rolandic.")
    require_writable(path)


def load_model(path: str | Path) -> Model:
    """Read a model, and check it against the schema and the limits. This runs no code from the file.

    Parameters
    ----------
    path : str or Path
        A file written by `save_model` or ``rolandic train``, of this release or an earlier one.
        Or ``"builtin"``, for left and right with no training.

    Returns
    -------
    model : Model
        For `Decoder`, or as a prior.

    Raises
    ------
    RolandicError
        If the file is absent, damaged or of a later format.

    Examples
    --------
    >>> import rolandic
    >>> rolandic.load_model("me.rolandic").manifest.recipe
    'tangent'
    """
    path = model_path(Path(path))
    require_content(path, ModelOutOfReachError)
    content = _content_of(path)
    try:
        model = _read(content, path)
        model.check()
        classifier_for(model)  # Building the classifier checks an ONNX graph.
    except RolandicError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and ONNX each raise their own errors on damaged bytes.
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:_LONGEST_REASON].rstrip(".")
        raise ModelError(
            f"{path} is damaged or not a Rolandic model: {reason}.", "Copy it again, or train a new one."
        ) from error
    return model


def is_builtin(path: Path) -> bool:
    """Return whether the path means the built-in model. A file that is named ``builtin`` takes precedence."""
    return str(path) == BUILTIN and not path.is_file()


def is_model(path: Path) -> bool:
    """Return whether a path names a model and not a recording. A model file may have any suffix."""
    if is_builtin(path) or path.suffix == ".rolandic":
        return True
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return _MANIFEST in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def model_path(path: Path) -> Path:
    """Return the file that a model is read from: the path itself, or the package's file for the built-in model."""
    return BUILTIN_FILE if is_builtin(path) else path


def _content_of(path: Path) -> bytes | None:
    """Return the bytes of a regular file, or None if it is too large to be a model."""
    try:
        stat = path.stat()
        if not S_ISREG(stat.st_mode):
            raise FileNotFoundError
        return path.read_bytes() if stat.st_size <= MAX_MODEL_BYTES else None
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise ModelOutOfReachError(
            f"There is no model file {path}.", "Check the path, or make one with `rolandic train`."
        ) from None
    except OSError as error:
        raise ModelOutOfReachError(
            f"The model {path} cannot be read: {error.strerror}.", "Check its folder's permissions and its disk."
        ) from error


def _read(content: bytes | None, path: Path) -> Model:
    """Unpack a model from its file's bytes, within the limits on size. The parts are not checked against each other."""
    if content is None:
        raise ValueError(f"it is larger than {MAX_MODEL_BYTES // 2**20} MiB")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        unpacked_bytes = sum(member.file_size for member in members)
        if len(members) > _MAX_MEMBERS or unpacked_bytes > MAX_MODEL_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_MODEL_BYTES // 2**20} MiB or {_MAX_MEMBERS} parts")
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise ValueError("it is compressed in an unexpected way")
        parts = {member.filename: _unpack(archive, member) for member in members}
    manifest = _decode_manifest(parts[_MANIFEST], path)
    arrays = {name.removesuffix(".npy"): _decode_array(part) for name, part in parts.items() if name.endswith(".npy")}
    return Model(manifest, arrays, parts.get(_GRAPH), path.stem)


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # The read is bounded, in case the stated size is false.


def _decode_manifest(text: bytes, path: Path) -> Manifest:
    """Parse a manifest. Its version is read first, so that a later format is not reported as damage."""
    if len(text) > _MAX_MANIFEST_BYTES:
        raise ValueError("its manifest is too large")
    version = msgspec.json.decode(text, type=_Version).format_version
    if not 1 <= version <= FORMAT_VERSION:
        raise ModelError(
            f"{path} has format version {version}; this Rolandic reads up to version {FORMAT_VERSION}.",
            "Upgrade Rolandic.",
        )
    return msgspec.json.decode(text, type=Manifest)


def _decode_array(content: bytes) -> Array:
    """Parse a ``.npy`` member, accepting only little-endian doubles in C order that fill it exactly."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
    data_bytes = len(content) - file.tell()
    if dtype != "<f8" or is_fortran or math.prod(shape) * dtype.itemsize != data_bytes:
        raise ValueError("an array is not plain floating-point numbers of its stated size")
    return np.frombuffer(content, dtype, offset=file.tell()).reshape(shape).copy()
