"""Tests reading MOABB's datasets and BIDS folders, which MOABB and MNE-BIDS themselves make."""

import mne
import pytest

from rolandic import load_model

pytestmark = [
    pytest.mark.slow,
    pytest.mark.needs("moabb", "mne_bids"),
    pytest.mark.xdist_group("collections"),
    pytest.mark.filterwarnings("ignore"),
]

SUBJECTS = (1, 4, 15)  # MOABB also opens the runs of hands and feet


@pytest.fixture(scope="module")
def moabb_cache(data, tmp_path_factory):
    """A folder in which MOABB finds PhysioNet's files, so that it downloads nothing."""
    folder = tmp_path_factory.mktemp("moabb")
    files = folder / "MNE-eegbci-data/files/eegmmidb"
    files.mkdir(parents=True)
    (files / "1.0.0").symlink_to(data / "physionet")
    return folder


@pytest.fixture(scope="module")
def bids_folder(data, tmp_path_factory):
    """Three subjects' imagery runs in two sessions, and one baseline without trials, as written by MNE-BIDS."""
    from mne_bids import BIDSPath, write_raw_bids

    root = tmp_path_factory.mktemp("bids")
    for subject, run in [(1, 1), *((subject, run) for subject in SUBJECTS for run in (4, 8, 12))]:
        raw = mne.io.read_raw_edf(data / f"physionet/S{subject:03}/S{subject:03}R{run:02}.edf", verbose="ERROR")
        raw.annotations.rename({"T0": "rest"})
        if run > 1:
            raw.annotations.rename({"T1": "left_hand", "T2": "right_hand"})
        raw.info["bads"] = ["Iz.."]
        session = "b" if run == 12 else "a"
        task = "imagery" if run > 1 else "eyes"
        write_raw_bids(raw, BIDSPath(f"{subject:02}", session, task, run=run, root=root), verbose="ERROR")
    return root


def test_physionet_scores_alike_by_three_roads(cli, data, moabb_cache, bids_folder):
    roads = [
        ["--dataset=physionet", "--runs=4,8,12", "--data", data],
        ["--dataset=moabb:PhysionetMI", "--classes=left,right", "--data", moabb_cache],
        [bids_folder],
    ]
    own, *others = (cli("evaluate", *road, "--subjects=1,4,15", "--jobs=1", "--json").json for road in roads)
    for other in others:
        assert [each["truths"] for each in other["results"]] == [each["truths"] for each in own["results"]]
        for ours, theirs in zip(own["results"], other["results"], strict=True):
            assert theirs["accuracy"] == pytest.approx(ours["accuracy"], abs=0.01)


def test_a_bids_folder_serves_for_files(cli, bids_folder, tmp_path):
    model = tmp_path / "m.rolandic"
    assert "subjects 01, 04, 15" in cli("train", bids_folder, "-o", model, code=2).err
    said = cli("train", bids_folder, "--subjects=1", "--sessions=a", "-o", model, "--recipe=csp-lda").err
    assert "no trials of these classes: sub-01_ses-a_task-eyes" in said and "Marked as bad" in said
    assert len(load_model(model).manifest.training_data) == 2
    assert len(cli("predict", model, bids_folder / "sub-01", "--runs=12", "--json").json["trials"]) == 15
    assert cli("inspect", bids_folder, "--subjects=sub-01", "--task=eyes", "--json").json["bad_channels"] == ["Iz"]
    assert "Choose among these: a, b" in cli("inspect", bids_folder, "--sessions=c", code=2).err


def test_moabbs_fake_dataset_serves_every_command(cli, tmp_path):
    chosen = ["--dataset=moabb:FakeDataset", "--subjects=2", "--sessions=1"]
    model = tmp_path / "m.rolandic"
    found = cli("inspect", *chosen, "--runs=0", "--json").json
    assert (found["name"], found["channels"], found["simulated"]) == ("FakeDataset-2/1/0", ["C3", "Cz", "C4"], True)
    assert "fake1, fake2\n" in cli("train", *chosen, "--classes=fake1,fake2", "-o", model, "--recipe=csp-lda").out
    assert len(cli("predict", model, *chosen, "--runs=1", "--json").json["trials"]) == 40
    assert "FakeDataset-2-1-0" in cli("plot", *chosen, "--runs=0", "-o", tmp_path).out


@pytest.mark.parametrize(
    ("options", "error"),
    [
        (["--dataset=moabb:Physionet", "--subjects=1"], "PhysionetMI"),
        (["--dataset=moabb:BNCI2014_009", "--subjects=1"], "a dataset of p300"),
        (["--dataset=moabb:BNCI2014_001", "--subjects=10"], "1, 2, 3"),
        (["--dataset=moabb:BNCI2014_001"], "needs subjects"),
    ],
)
def test_mistakes_with_moabb(cli, options, error):
    assert error in cli("inspect", *options, code=2).err


def test_a_licence_is_accepted_only_when_the_user_says_so(cli, tmp_path, monkeypatch):
    from moabb.datasets import Shin2017A

    accepted = []

    def get_data(dataset, subjects):
        accepted.append(dataset.accept)
        raise OSError("nothing is downloaded in a test")

    monkeypatch.setattr(Shin2017A, "get_data", get_data)
    chosen = ["--dataset=moabb:Shin2017A", "--subjects=1", "--data", tmp_path]
    error = cli("inspect", *chosen, code=2).err
    assert "accept its licence" in error and "--accept-licence" in error and accepted == []
    assert "nothing is downloaded" in cli("inspect", *chosen, "--accept-licence", code=2).err and accepted == [True]
