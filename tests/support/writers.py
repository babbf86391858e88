"""Writes simulated recordings in other programs' formats and layouts."""

import struct
from dataclasses import dataclass, replace
from math import isnan

import edfio
import mne
import numpy as np
import pandas
from scipy.io import savemat

from rolandic.recordings.formats import openvibe as ov
from rolandic.recordings.formats.graz import IV2A
from rolandic.recordings.simulated import simulate

FOUR_CLASSES = ("left", "right", "feet", "tongue")


def as_raw(recording):
    """Return a recording as MNE's Raw, without using `Recording.to_mne`, which is under test."""
    kinds = ["eeg"] * len(recording.channels) + ["eog"] * len(recording.eog_channels)
    info = mne.create_info(list(recording.columns), recording.rate_hz, kinds)
    raw = mne.io.RawArray(recording.signal.T * 1e-6, info, verbose="ERROR")
    cues = [(cue.onset_s, cue.duration_s, cue.marker) for cue in recording.cues]
    return raw.set_annotations(mne.Annotations(*zip(*cues, strict=True))) if cues else raw


def write_raw(recording, path):
    """Write FIF, EDF, BDF, BrainVision or EEGLAB with MNE, as the suffix says. Like every writer, return the path."""
    if path.suffix == ".fif":
        as_raw(recording).save(path, verbose="ERROR")
    else:
        as_raw(recording).export(path, verbose="ERROR")
    return path


def table_rows(recording):
    """Return the cells of a table: a header, and then the time, the channels and the marker of each sample."""
    markers = {recording.sample_of(cue): cue.marker for cue in recording.cues}
    rows = [
        [f"{number / recording.rate_hz:.5f}", *(f"{value:.4f}" for value in sample), markers.get(number, "")]
        for number, sample in enumerate(recording.signal.tolist())
    ]
    return [["time", *recording.columns, "marker"], *rows]


def write_table(recording, path):
    """Write `table_rows` as CSV, or as TSV if the suffix says so."""
    separator = "\t" if path.suffix == ".tsv" else ","
    path.write_text("".join(separator.join(row) + "\n" for row in table_rows(recording)))
    return path


def write_gdf(path, signal_uv, labels, rate_hz, events):
    """Write GDF 1.99 with 16-bit samples, like the competition's files. ``events`` are (sample, code, samples)."""
    samples, count = signal_uv.shape
    fixed_header = b"GDF 1.99".ljust(184, b"\0")
    fixed_header += struct.pack("<H", count + 1).ljust(52, b"\0")  # the header's length, in blocks of 256 bytes
    fixed_header += struct.pack("<qIIH2x", samples, 1, round(rate_hz), count)  # a record for each sample
    # After the labels, each field is written once for every channel.
    fields = [
        bytes(86),  # transducer, and the unit as text
        struct.pack("<H", 4275),  # the code for µV
        *(struct.pack("<d", limit) for limit in (-200, 200, -32768, 32767)),  # physical and digital range
        bytes(68),  # prefiltering
        *(struct.pack("<f", corner_hz) for corner_hz in (100, 0.5, 50)),  # low-pass, high-pass and notch
        struct.pack("<i", 1),  # samples in a record
        struct.pack("<i", 3),  # the code for int16
        bytes(32),  # position and impedance
    ]
    channel_headers = b"".join(label.encode().ljust(16) for label in labels)
    channel_headers += b"".join(field * count for field in fields)
    # The lowest value is kept for missing samples.
    digital = np.clip((signal_uv + 200) / 400 * 65535 - 32768, -32767, 32767)
    body = np.nan_to_num(digital, nan=-32768).round().astype("<i2").tobytes()
    starts, codes, lengths = np.array(sorted(events)).T
    channels = np.zeros(len(events), "<u2")
    event_table = b"\x03" + len(events).to_bytes(3, "little") + struct.pack("<f", rate_hz)
    for column in ((starts + 1).astype("<u4"), codes.astype("<u2"), channels, lengths.astype("<u4")):
        event_table += column.tobytes()
    path.write_bytes(fixed_header + channel_headers + body + event_table)
    return path


# The tags of XDF's chunks.
_FILE_HEADER = 1
_STREAM_HEADER = 2
_SAMPLES = 3
_CLOCK_OFFSET = 4


@dataclass
class XdfStream:
    """One stream of an XDF file. ``offset_s`` puts it on a clock of its own, whose offset the file records."""

    name: str
    type: str
    rate_hz: float
    stamps_s: object
    rows: object
    labels: tuple = ()
    format: str = "float32"
    source: str = ""
    offset_s: float = 0.0

    @classmethod
    def eeg(cls, recording, name="amp", **changes):
        """Return a recording's signal as a stream with exact timestamps, and with ``changes`` to any field."""
        stamps_s = np.arange(len(recording.signal)) / recording.rate_hz
        return replace(cls(name, "EEG", recording.rate_hz, stamps_s, recording.signal, recording.columns), **changes)

    @classmethod
    def markers(cls, cues, name="cues", **changes):
        """Return cues as a stream of strings, with ``changes`` to any field."""
        stamps_s = np.array([cue.onset_s for cue in cues])
        rows = [[cue.marker] for cue in cues]
        return replace(cls(name, "Markers", 0, stamps_s, rows, format="string"), **changes)

    def chunks(self, number):
        """Return the stream's header, samples and clock offsets, as stream ``number`` of a file."""
        unit = "<unit>microvolts</unit>" if self.type == "EEG" else ""
        described = "".join(f"<channel><label>{label}</label>{unit}</channel>" for label in self.labels)
        header = (
            f"<info><name>{self.name}</name><type>{self.type}</type><source_id>{self.source}</source_id>"
            f"<channel_count>{len(self.rows[0]) if len(self.rows) else 1}</channel_count>"
            f"<nominal_srate>{self.rate_hz}</nominal_srate><channel_format>{self.format}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        key = struct.pack("<I", number)
        start_s = 50 + self.offset_s
        samples = zip(self.stamps_s, self.rows, strict=True)
        body = b"".join(struct.pack("<Bd", 8, start_s + time_s) + self._encode(row) for time_s, row in samples)
        chunks = [_chunk(_STREAM_HEADER, key + header.encode())]
        if body:
            chunks.append(_chunk(_SAMPLES, key + struct.pack("<BI", 4, len(self.rows)) + body))
        for time_s in range(0, 60, 5):
            chunks.append(_chunk(_CLOCK_OFFSET, key + struct.pack("<dd", start_s + time_s, -self.offset_s)))
        return b"".join(chunks)

    def _encode(self, row):
        if self.format == "string":
            return bytes([1, len(row[0].encode())]) + row[0].encode()
        return np.asarray(row, {"float32": "<f4", "double64": "<f8", "int32": "<i4"}[self.format]).tobytes()


def _chunk(tag, content):
    """Return an XDF chunk: the size of its length field, its length, its tag and its content."""
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def write_streams(path, *streams):
    """Write these `XdfStream`s as one XDF file."""
    chunks = (stream.chunks(number) for number, stream in enumerate(streams, 1))
    path.write_bytes(b"XDF:" + _chunk(_FILE_HEADER, b"<info><version>1.0</version></info>") + b"".join(chunks))
    return path


def write_xdf(recording, path):
    """Write XDF, with the markers on a clock of their own and a third stream that is empty."""
    empty = XdfStream("empty", "EEG", 100, [], [])
    return write_streams(path, XdfStream.markers(recording.cues, offset_s=1000.0), XdfStream.eeg(recording), empty)


def write_columns(path, columns, separator=",", title="", header=True):
    """Write anything that pandas takes for a table, after the text ``title``."""
    frame = pandas.DataFrame(columns, copy=True)
    # This is several times faster than the `float_format` of pandas.
    for name in frame.select_dtypes("floating"):
        frame[name] = ["" if isnan(value) else f"{value:.6f}" for value in frame[name].tolist()]
    path.write_text(title + frame.to_csv(sep=separator, index=False, header=header))
    return path


def write_edf(recording, path, extra=(), pause=(np.inf, 0)):
    """Write EDF or BDF with edfio.

    ``extra`` are more signals, as (label, unit, rate, values). ``pause`` is when the recording pauses and for how
    long, in whole seconds.
    """
    pause_at_s, pause_s = pause
    is_bdf = path.suffix == ".bdf"
    signal_type = edfio.BdfSignal if is_bdf else edfio.EdfSignal
    file_type = edfio.Bdf if is_bdf else edfio.Edf
    seconds = int(recording.duration_s)
    rate_hz = round(recording.rate_hz)
    columns = [(name, "uV", rate_hz, each) for name, each in zip(recording.columns, recording.signal.T, strict=True)]
    signals = []
    for label, unit, rate, values in (*columns, *extra):
        # BioSemi's Status channel stores its codes as they are.
        ranges = dict.fromkeys(("physical_range", "digital_range"), (0, 255)) if label == "Status" else {}
        samples = np.asarray(values, float)[: seconds * rate]
        signals.append(signal_type(samples, rate, label=label, physical_dimension=unit, **ranges))
    annotations = []
    for cue in recording.cues:
        delay_s = pause_s if cue.onset_s >= pause_at_s else 0
        annotations.append(edfio.EdfAnnotation(cue.onset_s + delay_s, 4, cue.marker))
    content = file_type(signals, annotations=annotations).to_bytes()
    if pause_s:
        content = _with_records_delayed(content, range(pause_at_s, seconds), pause_s)
    path.write_bytes(content)
    return path


def _with_records_delayed(content, starts_s, delay_s):
    """Return an EDF file in which the records that start at these seconds start later. edfio writes no pauses."""
    for start_s in reversed(starts_s):
        old = b"+%d\x14\x14" % start_s
        new = b"+%d\x14\x14" % (start_s + delay_s)
        assert content.count(old) == 1
        position = content.index(old)
        # A record must keep its size, so a longer number takes some of the zero bytes that pad the annotations.
        growth = len(new) - len(old)
        padding = content.index(b"\0" * (growth + 1), position)
        content = content[:position] + new + content[position + len(old) : padding] + content[padding + growth :]
    return content.replace(b"DF+C", b"DF+D", 1)


def write_openvibe(recording, path, lost=()):
    """Write OpenViBE's format in blocks of 32 samples, without those numbered in ``lost``. Cues are Graz codes."""

    def node(identifier, *parts):
        content = b"".join(each.to_bytes(8) if isinstance(each, int) else each for each in parts)
        # The identifier takes 10 bytes and the size 4. The bit that is set before each tells that length.
        return (1 << 70 | identifier).to_bytes(10) + (1 << 28 | len(content)).to_bytes(4) + content

    def nested(path, *parts):
        return node(path[0], nested(path[1:], *parts)) if len(path) > 1 else node(path[0], *parts)

    def chunk(stream, time_s, content):
        parts = node(ov._STREAM, stream), node(ov._START, round(time_s * 2**32)), node(ov._CONTENT, content)
        return node(ov._CHUNK, *parts)

    matrix, dimension = ov._DIMENSIONS
    labels = node(
        dimension, node(ov._SIZE, len(recording.columns)), *(node(ov._LABEL, e.encode()) for e in recording.columns)
    )
    header = nested(ov._RATE, round(recording.rate_hz)) + node(matrix, labels, node(dimension, node(ov._SIZE, 32)))
    types = (node(ov._STREAM_TYPE, each) for each in (ov._SIGNAL_TYPE, ov._STIMULATIONS_TYPE))
    out = [node(ov._FILE_HEADER, *types), chunk(0, 0, node(ov._HEADER, header))]
    for cue in recording.trials():
        told = node(ov._CODE, 769 + (cue.marker == "right")), node(ov._DATE, round(cue.onset_s * 2**32))
        out.append(chunk(1, cue.onset_s, nested((ov._BUFFER, *ov._STIMULATIONS), *told)))
    for block in sorted(set(range(len(recording.signal) // 32)) - set(lost)):
        values = recording.signal[32 * block :][:32].T.astype("<f8").tobytes()
        out.append(chunk(0, 32 * block / recording.rate_hz, nested((ov._BUFFER, *ov._VALUES), values)))
    path.write_bytes(b"".join(out))
    return path


def graz_runs(seed, runs=2, trials=8, montage=IV2A, classes=FOUR_CLASSES):
    """Return simulated runs with the competition's channels, three EOG last, and cues of imagery alone."""
    channels = (*montage.eeg, "EOG1", "EOG2", "EOG3")
    made = [simulate(seed + number, trials, classes, 250.0, channels) for number in range(runs)]
    return [replace(run, cues=tuple(run.trials())) for run in made]


def write_bnci(runs, path, montage=IV2A):
    """Write a session as BNCI does. A run without trials comes first, and each run's first trial is rejected."""
    empty = np.zeros((0, 0))
    cells = [{"X": runs[0].signal[:1000].astype(float), "trial": empty, "y": empty, "artifacts": empty}]
    for run in runs:
        columns = {
            "trial": [run.sample_of(cue) - round(montage.cue_after_s * 250) + 1 for cue in run.cues],
            "y": [FOUR_CLASSES.index(cue.marker) + 1 for cue in run.cues],
            "artifacts": [1] + [0] * (len(run.cues) - 1),
        }
        cells.append({"X": run.signal.astype(float)} | {key: np.array(each)[:, None] for key, each in columns.items()})
    names = np.array(["left hand", "right hand", "feet", "tongue"], object)
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {"data": np.array([cell | {"fs": 250, "classes": names} for cell in cells], object)})
    return path


def write_competition(runs, path, montage=IV2A):
    """Write a session as the competition's GDF. Each run's first trial is rejected.

    An E session has its classes in a label file beside it. The codes are 32766 for a new run, 768 for the start of
    a trial, 769 to 772 for the classes, 783 for a cue of unknown class, and 1023 for a rejection.
    """
    withholds = path.stem.endswith("E")
    pieces = []
    events = []
    labels = []
    for run in runs:
        start = sum(map(len, pieces))
        pieces += [run.signal, np.full((100, run.signal.shape[1]), np.nan)]
        events.append((start, 32766, 0))
        for cue in run.cues:
            labels.append(FOUR_CLASSES.index(cue.marker) + 1)
            sample = start + run.sample_of(cue)
            trial = sample - round(montage.cue_after_s * 250)
            events += [(trial, 768, 1875), (sample, 783 if withholds else 768 + labels[-1], 313)]
            if cue is run.cues[0]:
                events.append((trial, 1023, 1875))
    names = [f"EEG-{name}" if name in ("Fz", "C3", "Cz", "C4", "Pz") else "EEG" for name in montage.eeg]
    if withholds:
        savemat(path.with_suffix(".mat"), {"classlabel": np.array(labels, np.uint8)[:, None]})
    return write_gdf(path, np.concatenate(pieces[:-1]), [*names, "EOG-left", "EOG-central", "EOG-right"], 250, events)


def cut_trials(recording, seconds):
    """Return the first ``seconds`` of each trial as (samples, channels), and the labels: 1 left, 2 right."""
    cues = recording.trials()
    length = round(seconds * recording.rate_hz)
    trials = [recording.signal[recording.sample_of(cue) :][:length].astype(float) for cue in cues]
    return trials, np.array([FOUR_CLASSES.index(cue.marker) + 1 for cue in cues])


def write_cursor_run(path, seed=0):
    """Write a cursor-task run of twelve trials: the first aborted, the second too short, the last two missed."""
    names = ("F3", "FC3", "C3", "Cz", "C4", "FC4")
    recording = simulate(seed, 12, rate_hz=1000.0, channels=names)
    signal = np.zeros((68, len(recording.signal)), np.float32)
    signal[: len(names)] = recording.signal.T
    starts = np.array([recording.sample_of(cue) + 1 for cue in recording.trials()])
    run = {
        "allData": signal,
        "fs": 1000,
        "label": np.array([*names, *(f"E{number}" for number in range(62))], object),
        "trialStart": starts,
        "trialEnd": starts + np.array([4000, 1000, *range(3100, 4100, 100)]),
        "target": cut_trials(recording, 0)[1],
        "outcome": np.array([0, *[1] * 9, -1, -1]),
    }
    savemat(path, {"runData": run}, do_compression=True)
    return path


def write_events(recording_path, **columns):
    """Write the BIDS table of events that belongs to a recording named like ``sub-01_task-mi_eeg.edf``."""
    name = recording_path.stem.removesuffix("_eeg") + "_events.tsv"
    return write_columns(recording_path.with_name(name), columns, "\t")
