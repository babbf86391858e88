"""Tests reading every real file, against what MNE, pyxdf or the file's documentation says of it."""

from collections import Counter

import mne
import numpy as np
import pytest
import pyxdf

from rolandic import read_recording

XDF_NAMES = "C3,C4,Cz,FC1,FC2,FC5,FC6,CP1,CP2,CP5,CP6"


@pytest.mark.slow
def test_every_physionet_run(cli, data):
    paths = sorted(data.glob("physionet/S*/*.edf"))
    assert len(paths) > 70
    for path in paths:
        raw = mne.io.read_raw_edf(path, verbose="ERROR")
        found = cli("inspect", path, "--json").json
        mne.datasets.eegbci.standardize(raw)
        assert (found["rate"], found["channels"]) == (160, raw.ch_names)
        assert found["markers"] == Counter(raw.annotations.description)
        assert found["duration"] == raw.n_times / 160 and 5 < found["amplitude_uv"] < 150


@pytest.mark.parametrize(("run", "classes"), [(4, ["left", "right"]), (6, ["hands", "feet"])])
def test_the_run_number_gives_the_classes(data, run, classes):
    recording = read_recording(data / f"physionet/S001/S001R{run:02}.edf")
    assert [recording.classes[marker] for marker in ("T0", "T1", "T2")] == ["rest", *classes]


@pytest.mark.parametrize(
    ("pattern", "rate", "channels", "some_markers"),
    [
        ("imagery/gdf/graz.gdf", 256, 4, {"769": 20, "770": 20}),
        ("imagery/xdf/run003.xdf", 125, 11, {"1": 10, "2": 10, "3": 10}),
        ("imagery/epochs_mat/B0403T.mat", 250, 3, {"1": 60, "2": 60}),
        ("formats/xdf/switch_example.xdf", 256, 16, {}),
        ("formats/bci2000/eeg1_1.dat", 160, 64, {"1": 8, "2": 7}),
        ("formats/openbci/*.txt", 250, 8, {}),
    ],
)
def test_files_as_documented(cli, data, pattern, rate, channels, some_markers):
    found = cli("inspect", min(data.glob(pattern)), "--json").json
    assert (found["rate"], len(found["channels"])) == (rate, channels)
    assert found["markers"].items() >= some_markers.items()
    assert 1 < found["amplitude_uv"] < 500


@pytest.mark.parametrize("name", ["brainvision/test.vhdr", "bdf/test.bdf", "eeglab/eeglab_data.set"])
def test_files_as_mne_reads_them(data, name):
    raw = mne.io.read_raw(data / "formats" / name, verbose="ERROR")
    recording = read_recording(data / "formats" / name)
    eeg = [name for name in raw.pick("eeg").ch_names if "EOG" not in name and not name.startswith(("EXG", "M"))]
    assert recording.rate_hz == raw.info["sfreq"]
    np.testing.assert_allclose(recording.samples_of(eeg), raw.get_data(eeg).T * 1e6, rtol=1e-5, atol=1e-3)
    assert len(recording.cues) >= len(raw.annotations)


@pytest.mark.slow
def test_every_xdf_file_as_pyxdf_reads_it(data):
    for path in sorted(data.rglob("*.xdf")):
        streams = pyxdf.load_xdf(path)[0]
        recording = read_recording(path)
        texts = [each for each in streams if each["info"]["channel_format"] == ["string"]]
        eeg = max((each for each in streams if each not in texts), key=lambda each: np.size(each["time_series"]))
        outside = sum(int(each.split()[0]) for each in recording.warnings if "lie outside" in each)
        markers = [row[0].strip() for stream in texts for row in stream["time_series"]]
        assert len(recording.cues) + outside == sum(map(bool, markers))
        assert np.isfinite(recording.signal).all(axis=1).sum() == len(eeg["time_stamps"])
        assert recording.rate_hz == float(eeg["info"]["nominal_srate"][0]) or path.stem == "run002"


def test_a_false_rate_and_a_false_unit_are_mended_and_told(data):
    slow = read_recording(data / "imagery/xdf/run002.xdf")
    graz = read_recording(data / "imagery/gdf/graz.gdf")
    assert slow.rate_hz == pytest.approx(96, abs=1.5) and "declared as 125 Hz" in " ".join(slow.warnings)
    assert "amplitude is that of EEG in uV" in " ".join(graz.warnings)


def test_muse(data):
    path = min(data.glob("formats/muse/*.csv"))
    table = np.genfromtxt(path, delimiter=",", skip_header=1)
    recording = read_recording(path)
    assert (recording.rate_hz, recording.channels) == (256, ("TP9", "AF7", "AF8", "TP10"))
    assert recording.marker_counts() == Counter(f"{code:g}" for code in table[:, -1] if code)


def test_both_openbci_layouts_give_one_signal(data):
    first, second = map(read_recording, data.glob("formats/openbci/*.txt"))
    assert first.channels == second.channels
    np.testing.assert_allclose(first.signal, second.signal, atol=0.02)


def test_unknown_classes_come_with_a_line_to_copy(cli, data, tmp_path):
    error = cli("train", data / "imagery/xdf/run003.xdf", "-o", tmp_path / "m.rolandic", code=2).err
    assert "2 (10×)" in error and "--classes 1=left,2=right,3=feet" in error


def test_a_label_file_is_no_recording(cli, data):
    assert "only the competition's labels" in cli("inspect", data / "imagery/iv2a_labels/A01E.mat", code=2).err


@pytest.mark.slow
def test_graz_needs_no_options(cli, data):
    assert cli("evaluate", data / "imagery/gdf/graz.gdf", "--json").json["accuracy"]["tangent"] >= 0.85


@pytest.mark.slow
def test_cut_trials_carry_over_to_the_next_session(cli, data, tmp_path):
    folder = data / "imagery/epochs_mat"
    model = tmp_path / "m.rolandic"
    cli("train", folder / "B0403T.mat", "-o", model)
    assert cli("predict", model, folder / "B0404E.mat", "--json").json["accuracy"] >= 0.85


def test_openvibes_own_format(data):
    recording = read_recording(data / "formats/openvibe/imagery.ov", classes="770=right,772=rest")
    assert " ".join(recording.channels) == "Pz Cz P8 T8 F8 P4 C4 F4 Fz P7 T7 F7 P3 C3 F3"
    assert (recording.rate_hz, len(recording.signal), recording.warnings) == (125, 15_904, ())
    assert Counter(map(recording.announce, recording.trials())) == {"right": 5, "rest": 5}


def test_unicorns_recorder(data):
    path = data / "formats/unicorn/recorder.csv"
    recording = read_recording(path)
    assert (recording.rate_hz, " ".join(recording.channels)) == (250, "Fz C3 Cz C4 Pz PO7 Oz PO8")
    np.testing.assert_allclose(recording.signal, np.genfromtxt(path, delimiter=",", skip_header=1)[:, :8], rtol=1e-6)
    assert not recording.cues


def test_a_table_with_lost_rows_and_a_column_of_words(data):
    recording = read_recording(data / "formats/table/direction.csv")
    assert (recording.rate_hz, recording.marker_counts()) == (250, {"left": 5, "rest": 1, "right": 5})
    assert [name[-1] for name in recording.live_channels] == list("1278")
    assert "7% of the rows lost" in " ".join(recording.warnings)


@pytest.mark.parametrize(
    ("pattern", "shape", "markers"),
    [
        ("daisy/*.fif", (125, 16), {"1": 10, "2": 10, "3": 10}),
        ("lab/*/*-run*.edf", (256, 13), {"arrow": 20, "left": 10, "right": 10}),
        ("lab/*/idle*.edf", (256, 13), {}),
    ],
)
def test_the_labs_and_the_daisys_runs(data, pattern, shape, markers):
    recordings = list(map(read_recording, data.glob(f"imagery/{pattern}")))
    assert {(each.rate_hz, len(each.channels)) for each in recordings} == {shape}
    assert all(each.marker_counts() == markers and "twice" not in " ".join(each.warnings) for each in recordings)
