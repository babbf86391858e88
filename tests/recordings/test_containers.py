"""Tests which channels are EEG, what is marked as bad, and files that hold something other than one run."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from rolandic import RolandicError, evaluate, read_recording, train
from rolandic.eeg.column_layout import column_kinds
from rolandic.eeg.source_options import Clues, Declared, SourceOptions
from rolandic.errors import plain_reason
from rolandic.recordings.playback import Playback
from rolandic.recordings.recording import Cue
from rolandic.recordings.simulated import simulate
from tests.recordings.helpers import NUMBERED, codes_of, columns_of, subject_7, warnings_of
from tests.support.decisions import truths_of
from tests.support.makers import CYTON
from tests.support.writers import as_raw, write_columns, write_edf, write_raw, write_table

EMOTIV = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4".split()  # noqa: SIM905


def test_names_go_to_brainflows_electrodes(clean, tmp_path):
    eight = clean.keeping(CYTON)
    rows = np.arange(20_000)
    table = np.column_stack([rows % 256, eight.signal, np.zeros((20_000, 13)), 1.7e9 + rows / 160, codes_of(clean)])
    path = write_columns(tmp_path / "a.csv", table, "\t", header=False)
    recording = read_recording(path, channel_names=CYTON, classes=NUMBERED)
    assert (recording.channels, truths_of(recording)) == (CYTON, truths_of(clean))
    np.testing.assert_allclose(recording.signal, eight.signal, atol=1e-4)


@pytest.mark.needs("brainflow")
def test_brainflows_layouts_are_those_of_its_table_of_boards():
    from rolandic.headset.boards import descriptions
    from rolandic.recordings.formats.brainflow import column_names

    assert len(descriptions()) > 50
    for board in descriptions().values():
        row = [1.7e9 * (column == board["timestamp_channel"]) for column in range(board["num_rows"])]
        names, doubt = column_names(row)
        electrodes = [column for column, name in enumerate(names) if not name]
        assert electrodes[: len(board["eeg_channels"]) if doubt else None] == board["eeg_channels"], board
        assert [names.index(name) for name in ("index", "marker")] == [
            board["package_num_channel"],
            board["marker_channel"],
        ]


def test_only_volts_are_eeg(clean, tmp_path):
    noise = np.random.default_rng(0).normal(60, 1, 20_000)
    extra = [("SpO2", "%", 1, noise), ("Pulse", "bpm", 1, noise), ("X1", "degC", 160, noise)]
    assert read_recording(write_edf(clean.keeping(CYTON), tmp_path / "a.edf", extra)).channels == CYTON
    assert {kind.name for kind in column_kinds(["1", "2", "3"], units=["counts"] * 3)} == {"EEG"}


def test_emotivs_export(data, tmp_path):
    run = read_recording(data / "physionet/S007/S007R12.edf", channels=EMOTIV)
    rows = np.arange(20_000)
    codes = codes_of(replace(run, cues=[Cue(cue.onset_s, run.announce(cue)) for cue in run.trials()]))
    marked = {"MarkerIndex": (codes > 0).cumsum(), "MarkerType": 0 * codes + 1, "MarkerValueInt": codes}
    columns = {"Timestamp": 1.7e9 + rows / 160, "OriginalTimestamp": 1.7e9 + rows / 160, "EEG.Counter": rows % 128}
    columns |= {f"EEG.{name}": values + 4200 for name, values in columns_of(run, None).items()}
    columns |= dict.fromkeys(["EEG.RawCq", "EEG.BatteryPercent", "CQ.AF3", "POW.F7.Theta", "MOT.Q0"], rows * 7 % 600)
    columns |= {name: np.where(codes, values, np.nan) for name, values in marked.items()}
    title = "title:run, headset type:EPOCX, sampling rate:eeg_160;mot_32, version:2.1\n"
    recording = read_recording(write_columns(tmp_path / "a.csv", columns, title=title), classes=NUMBERED)
    assert (list(recording.channels), recording.marker_counts()) == (EMOTIV, {"1": 7, "2": 8})


def test_a_word_among_electrodes_is_none_unless_it_is_asked_for():
    declared = Declared(("C3", "C4-Cz", "EEG 7", "Score", "DT", "Epoch", "trial"))
    layout = SourceOptions().settle(declared, Clues())[1]
    assert list(layout.eeg) == ["C3", "C4-Cz", "EEG 7"] and layout.warnings[0].endswith("Score.")
    assert {"Score", "DT"} <= {*SourceOptions(model_channels=("Score", "DT")).settle(declared, Clues())[1].eeg}


@pytest.mark.slow
def test_what_is_marked_as_bad_is_not_trained_on(cli, clean, tmp_path):
    raw = as_raw(clean)
    raw.info["bads"] = ["FC5"]
    raw.annotations.append([cue.onset_s - 0.5 for cue in clean.cues[:3]], 5, "BAD_movement")
    path = tmp_path / "a_raw.fif"
    raw.save(path, verbose="ERROR")
    outcome = cli("train", path, "-o", tmp_path / "m.rolandic", "--recipe", "csp-lda")
    assert "20 at 160 Hz: FC3" in outcome.out and "3 marked as rejected" in outcome.out
    assert "Marked as bad, so not used for training: FC5" in outcome.err and "3 trial(s) lie under" in outcome.err
    playback = Playback(train(clean, "csp-lda"), read_recording(path))
    list(playback)
    assert "predicted from the other electrodes: FC5" in playback.warnings()[0]


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set", "a.csv", None])
def test_epochs_are_cut_trials(clean, decodes, tmp_path, name):
    with mne.use_log_level("ERROR"):
        raw = as_raw(clean)
        epochs = mne.Epochs(raw, *mne.events_from_annotations(raw), -1, 4, baseline=None)
        source = tmp_path / name if name else epochs
        if name == "a.csv":
            epochs.to_data_frame().to_csv(source)
        elif name:
            epochs.load_data().set_annotations(None)  # the exporter puts them in the wrong epochs
            write = epochs.save if "fif" in name else epochs.export
            write(source)
    recording = read_recording(source)
    decodes(recording)
    first = recording.sample_of(recording.cues[0])
    assert recording.is_cut and first == 160
    np.testing.assert_allclose(recording.signal[first], clean.signal[clean.sample_of(clean.cues[0])], atol=1e-3)
    np.testing.assert_allclose(recording.to_mne().get_data(), epochs.get_data(verbose="ERROR"), atol=1e-9)
    assert recording.to_mne().tmin == -1


def test_eeglabs_epochs_are_named_by_the_event_at_time_zero(run, tmp_path):
    with mne.use_log_level("ERROR"):
        raw = as_raw(replace(run, cues=tuple(run.trials())))
        epochs = mne.Epochs(raw, *mne.events_from_annotations(raw), -1, 3, baseline=None, preload=True)
        path = tmp_path / "a.set"
        epochs.set_annotations(None).export(path)
    saved = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    for epoch, truth in zip(saved["epoch"].ravel(), truths_of(run), strict=True):
        epoch["eventtype"] = np.array(["cross", truth, "press"], object)
        epoch["eventlatency"] = np.array([-500.0, 0.0, 700.0], object)
    savemat(path, saved | {"event": saved["event"].repeat(3)})
    assert truths_of(read_recording(path)) == truths_of(run)


def test_to_mne_and_back(run):
    signal = run.signal.copy()
    cues = list(run.cues)
    signal[1000:1100] = np.nan
    second_trial = run.trials()[1]
    cues[cues.index(second_trial)] = replace(second_trial, rejected=True)
    raw = replace(run, signal=signal, cues=tuple(cues), bad_channels=("C3",)).to_mne()
    before = raw.get_data()
    back = read_recording(raw)
    np.testing.assert_allclose(back.signal, signal, atol=1e-4)
    np.testing.assert_array_equal(raw.get_data(), before)
    assert (truths_of(back), back.bad_channels, back.simulated) == (truths_of(run), ("C3",), True)
    assert [cue.rejected for cue in back.trials()] == [False, True, False, False, False, False]
    with pytest.raises(RolandicError, match="A list is no recording"):
        read_recording([1, 2])


@pytest.mark.filterwarnings("ignore:Encountered")
@pytest.mark.parametrize("old_names_are_taken", [False, True])
def test_renamed_brainvision_files(clean, decodes, run, tmp_path, old_names_are_taken):
    write_raw(clean, tmp_path / "old.vhdr")
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_stem("new"))
    if old_names_are_taken:
        write_raw(run, tmp_path / "old.vhdr")
    recording = read_recording(tmp_path / "new.vhdr")
    decodes(recording)
    assert "renaming" in warnings_of(recording)


def test_annotations_in_a_legacy_code_page(clean, decodes, tmp_path):
    path = write_edf(replace(clean, cues=(Cue(1.0, "Augen geXffnet"), *clean.cues)), tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"geXff", b"ge\xf6ff"))
    recording = read_recording(path)
    decodes(recording)
    assert recording.cues[0].marker == "Augen geöffnet" and "Windows-1252" in warnings_of(recording)


@pytest.mark.slow
def test_class_and_file_coincide(cli, data, clean, tmp_path):
    random = np.random.default_rng(0)
    paths = []
    for name, run in [("left", clean), ("right", subject_7(data, 8))]:
        cues = tuple(replace(cue, marker=name) for cue in run.cues)
        gains = random.normal(1, 0.15, 21)
        paths.append(write_edf(replace(run, signal=run.signal * gains, cues=cues), tmp_path / f"{name[0]}.edf"))
    options = [*paths, "--recipe", "csp-lda"]
    assert "Class and file coincide" in cli("train", *options, "-o", tmp_path / "m.rolandic").err
    assert "Class and file coincide" in cli("evaluate", *options, "--jobs=1", "--report", tmp_path).err
    assert "Class and file coincide" in (tmp_path / "index.html").read_text()
    for call in (train, evaluate):
        with pytest.warns(UserWarning, match="Class and file coincide"):
            call(list(map(read_recording, paths)), "csp-lda")


@pytest.mark.parametrize(
    ("name", "marker", "trials"),
    [
        ("LeftHand_01.csv", None, 13),
        ("left/1.csv", None, 13),
        ("left.csv", "7", 6),
        ("leftover.csv", None, 0),
        ("left-right.csv", None, 0),
    ],
)
def test_a_file_named_by_its_class(run, tmp_path, name, marker, trials):
    path = tmp_path / name
    path.parent.mkdir(exist_ok=True)
    cues = tuple(replace(cue, marker=marker) for cue in run.trials() if marker)
    recording = read_recording(write_table(replace(run, cues=cues), path))
    assert truths_of(recording) == ["left"] * trials
    assert ("by the file's name" in warnings_of(recording)) == bool(trials)


@pytest.mark.slow
def test_runs_that_share_few_channels_are_told_apart_by_their_folder(cli, runs, tmp_path):
    for folder, run in [("day1", runs[0]), ("day2", runs[1].keeping(["C3", "Cz", "C4", "CP3"]))]:
        (tmp_path / folder).mkdir()
        write_raw(run, tmp_path / folder / "a.edf")
    said = cli("train", *sorted(tmp_path.glob("*/a.edf")), "-o", tmp_path / "m.rolandic", "--recipe", "csp-lda").err
    assert "share only 4 channels, of the 21 in day1/a.edf" in said and "not all in day2/a.edf" in said


def test_no_other_librarys_advice_is_passed_on(tmp_path):
    assert (
        plain_reason(ValueError("Bad byte in a channel. You might want to try encoding='latin1'."))
        == "Bad byte in a channel"
    )
    assert "read_epochs" not in plain_reason(TypeError("It has 80 trials, so please use `mne.io.read_epochs_eeglab`."))
    as_raw(simulate(1, 1)).info.save(tmp_path / "a_raw.fif")
    with pytest.raises(RolandicError, match="cannot be read as FIF") as refusal:
        read_recording(tmp_path / "a_raw.fif")
    assert "mne" not in refusal.value.cause.rpartition(":")[2].lower()
