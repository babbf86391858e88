"""Tests the files that belong to a recording, and the placeholders that stand in for files."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from rolandic import RolandicError, load_model, read_recording
from rolandic.recordings.reading import READERS
from tests.recordings.helpers import subject_7, warnings_of
from tests.support.decisions import truths_of
from tests.support.writers import write_edf, write_events, write_raw

ANNEXED = ".git/annex/objects/Ab/Cd/MD5E-s1--0/MD5E-s1--0"
LFS_POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 2596896\n"
# How to leave each placeholder at a path, and the command that its error must name.
PLACEHOLDERS = {
    "link": (lambda path: path.symlink_to(ANNEXED), "datalad get"),
    "unlocked": (lambda path: path.write_text("/annex/objects/MD5E-s1--0\n"), "datalad get"),
    "pointer": (lambda path: path.write_text(LFS_POINTER), "git lfs pull"),
}


@pytest.fixture
def bids_file(run, tmp_path):
    """A simulated run in BIDS, whose channels are spelt as PhysioNet spells them, and whose cues are in a table."""
    spelt = tuple(name.capitalize().ljust(4, ".") for name in run.channels)
    path = write_edf(replace(run, cues=(), channels=spelt), tmp_path / "sub-01_task-mi_eeg.edf")
    write_events(path, onset=[cue.onset_s for cue in run.trials()], trial_type=truths_of(run))
    return path


def test_a_copied_eeglab_pair_reads_the_data_of_its_own_name(data, clean, decodes, tmp_path):
    events = [(cue.marker, clean.sample_of(cue) + 1.0, 0.0) for cue in clean.cues]
    header = {"nbchan": 21.0, "trials": 1.0, "pnts": 20_000.0, "srate": 160.0, "xmin": 0.0, "xmax": 125.0}
    header["chanlocs"] = np.array([(name,) for name in clean.channels], [("labels", "O")])
    header["event"] = np.array(events, [(key, "O") for key in ("type", "latency", "duration")])
    savemat(tmp_path / "copy.set", header | {"data": "other.fdt"}, appendmat=False)
    other = subject_7(data, 11)
    other.signal.tofile(tmp_path / "other.fdt")
    np.testing.assert_allclose(read_recording(tmp_path / "copy.set").signal, other.signal, atol=1e-3)

    clean.signal.tofile(tmp_path / "copy.fdt")
    recording = read_recording(tmp_path / "copy.set")
    decodes(recording)
    assert "names other.fdt" in warnings_of(recording) and "copy.fdt is read" in warnings_of(recording)


@pytest.mark.parametrize(
    ("rows", "bad", "warning"),
    [
        ("FC5\tbad\nC3\tgood", ("FC5",), "Marked as bad"),
        ("EEG FC5-REF\tBAD", ("FC5",), "Marked as bad"),
        ("E1\tbad\nE2\tgood", (), "No row of sub-01_task-mi_channels.tsv fits"),
        ("C3..\tgood\nC3-A2\tbad", (), "marks C3-A2 as bad, but no channel"),
        ("E1\tbad\nC3\tgood", (), "marks E1 as bad, but no channel"),
    ],
)
def test_the_table_of_channels_is_matched_however_it_spells_them(bids_file, rows, bad, warning):
    bids_file.with_name("sub-01_task-mi_channels.tsv").write_text(f"name\tstatus\n{rows}\n")
    recording = read_recording(bids_file)
    assert recording.bad_channels == bad and warning in warnings_of(recording)


def test_the_files_that_macos_adds_are_passed_over(cli, run, bids_file):
    for name in (bids_file.name, "sub-01_task-mi_events.tsv", "sub-01_task-mi_channels.tsv"):
        bids_file.with_name(f"._{name}").write_bytes(b"\0\5\x16\7\0\2\0\0Mac OS X".ljust(4096, b"\0"))
    found = cli("inspect", bids_file.parent, "--json").json
    assert (sum(found["markers"].values()), found["warnings"]) == (len(run.trials()), [])
    assert "macOS" in cli("inspect", bids_file.with_name(f"._{bids_file.name}"), code=2).err


@pytest.mark.parametrize("kind", PLACEHOLDERS)
def test_a_placeholder_for_any_format_names_the_command_that_fetches_it(tmp_path, kind):
    leave, command = PLACEHOLDERS[kind]
    for suffix, read in [*((suffix, read_recording) for suffix in READERS), (".rolandic", load_model)]:
        leave(tmp_path / f"a{suffix}")
        with pytest.raises(RolandicError, match=command):
            read(tmp_path / f"a{suffix}")


@pytest.mark.parametrize("kind", PLACEHOLDERS)
def test_a_placeholder_for_a_companion_is_named(run, bids_file, kind):
    leave, command = PLACEHOLDERS[kind]
    header = write_raw(run, bids_file.with_name("a.vhdr"))
    for path, companion in [(header, "a.eeg"), (bids_file, "sub-01_task-mi_events.tsv")]:
        path.with_name(companion).unlink()
        leave(path.with_name(companion))
        with pytest.raises(RolandicError, match=f"{companion} is a .*{command}"):
            read_recording(path)


def test_links_whose_content_was_fetched_are_read(run, tmp_path):
    header = write_raw(run, tmp_path / "a.vhdr")
    store = tmp_path / ".git/annex/objects"
    store.mkdir(parents=True)
    for number, path in enumerate(list(tmp_path.glob("a.*"))):
        path.symlink_to(path.rename(store / f"MD5E-{number}{path.suffix}"))
    assert truths_of(read_recording(header)) == truths_of(run)


@pytest.mark.parametrize("told_by", ["marked as bad", "named", "asked for"])
def test_the_unit_is_judged_on_usable_electrodes_only(run, told_by):
    names = {"marked as bad": ("C3", "C4", "F3", "F4", "Fz"), "named": ("C3", "C4", "Ch3", "Ch4", "Ch5")}
    names = names.get(told_by, ("Ch1", "Ch2", "Ch3", "Ch4", "Ch5"))
    signal = run.signal[:, :5] * np.array([1, 1, 1e-3, 1e-3, 1e-3], np.float32)
    raw = replace(run, signal=signal, channels=names).to_mne()
    raw.info["bads"] = list(names[2:]) if told_by == "marked as bad" else []
    recording = read_recording(raw, channels=names[:2] if told_by == "asked for" else None)
    np.testing.assert_allclose(recording.signal[:, :2], signal[:, :2], atol=1e-3)
