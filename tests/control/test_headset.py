"""`headset` on BrainFlow's synthetic and playback boards, judged by a plain LSL inlet."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rolandic.headset.packets import LossMarker
from rolandic.transport.liblsl import local_clock, pylsl
from tests.support.boards import write_board_table
from tests.support.live import unique
from tests.support.processes import ROLANDIC, Child

pytestmark = pytest.mark.needs("brainflow")


@contextmanager
def streaming(*flags):
    name = unique("board")
    with Child(*ROLANDIC, "headset", "--name", name, *flags) as child:
        child.wait_for("Streaming")
        yield child, pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0], recover=False)
        assert child.stop() == 0 and "Traceback" not in child.output, child.output


def test_the_synthetic_board_comes_with_names_and_units_on_the_lsl_clock():
    with streaming("--board", "SYNTHETIC_BOARD", "--channel-names", "c3,EOG1,Cz,C4") as (child, inlet):
        info, before = inlet.info(30), local_clock()
        samples, stamps = inlet.pull_chunk(30, 250)
        assert before - 5 < stamps[0] < stamps[-1] < local_clock() + 0.01
        assert "simulated EEG" in child.output
    assert (info.type(), info.nominal_srate(), info.desc().child_value("simulated")) == ("EEG", 250, "true")
    assert info.get_channel_labels() == ["C3", "Cz", "C4", "EOG1"]
    assert info.get_channel_types() == ["EEG"] * 3 + ["EOG"] and set(info.get_channel_units()) == {"microvolts"}
    assert np.isfinite(samples).all() and np.std(samples, axis=0).all()


def test_lost_packets_are_marked_and_a_drop_is_mended(tmp_path):
    """The table ends, which to BrainFlow is a headset out of range; a new connection plays it from its start."""
    ramp, lost = np.arange(600.0)[:, None] + np.arange(8) * 1000, [100, 400, 401, 511, 512, 513]
    with streaming(*write_board_table(tmp_path / "table.csv", "cyton", ramp, lost)) as (child, inlet):
        received = []
        while [row[0] for row in received[:-599]].count(0.0) < 1 or "is back" not in child.output:
            received += inlet.pull_chunk(0.2)[0]
        assert "is silent" in child.output and "only where the maker suggests" in child.output
    start = [row[0] for row in received].index(0.0)
    ramp[lost] = np.nan
    np.testing.assert_array_equal(received[start : start + 600], ramp)


@given(
    st.sets(st.integers(300, 898), max_size=40), st.integers(1, 130), st.sampled_from([(1, 256), (2, 256), (1, 2**32)])
)
def test_losses_are_found_in_any_chunks(lost, chunk, counting):
    numbers, marker = np.delete(np.arange(900.0), list(lost)), LossMarker()
    parts = np.split(numbers, range(chunk, len(numbers), chunk))
    filled = [marker.fill(each[:, None], each / 250, each * counting[0] % counting[1]) for each in parts]
    samples, stamps = map(np.concatenate, zip(*filled, strict=True))
    assert set(np.flatnonzero(np.isnan(samples[:, 0]))) == lost
    np.testing.assert_allclose(stamps, np.arange(900) / 250)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "cyton-daisy"),
        ("--board cytn", "knows no EEG board"),
        ("--board cyton", "needs --serial-port"),
        ("--board cyton --serial-port {folder}/absent", "plug in the dongle"),
        ("--board playback --file {folder}/table.csv", "--master-board"),
        ("--board playback --master-board cyton --file {folder}/absent", "Cannot read"),
        ("--board playback --master-board crown --file {folder}/table.csv", "24 column(s), but crown writes 12"),
        ("--board playback --master-board cyton --file {folder}/table.csv --channel-names biosemi16", "8 electrodes"),
        ("--serial-port {folder}/absent", "--board"),
    ],
)
def test_mistakes_name_their_remedy(cli, tmp_path, flags, words):
    write_board_table(tmp_path / "table.csv", "cyton", np.ones((10, 8)))
    assert words in cli("headset", *flags.format(folder=tmp_path).split(), code=2).err
