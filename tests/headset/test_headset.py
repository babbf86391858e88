"""`headset` on BrainFlow's synthetic and playback boards, judged by a plain LSL inlet."""

import numpy as np
import pytest

from rolandic.headset.boards import choose_board
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.boards import streaming, write_board_table
from tests.support.processes import wait_for

pytestmark = pytest.mark.needs("brainflow")


def test_the_synthetic_board_comes_with_names_and_units_on_the_lsl_clock():
    with streaming("--board", "SYNTHETIC_BOARD", "--channel-names", "c3,EOG1,Cz,C4") as (child, inlet):
        info = inlet.info(30)
        before = local_clock()
        samples, stamps = inlet.pull_chunk(30, 250)
        assert before - 5 < stamps[0] < stamps[-1] < local_clock() + 0.01
        assert "simulated EEG" in child.output
    assert (info.type(), info.nominal_srate(), info.desc().child_value("simulated")) == ("EEG", 250, "true")
    assert info.get_channel_labels() == ["C3", "Cz", "C4", "EOG1"]
    assert info.get_channel_types() == ["EEG"] * 3 + ["EOG"]
    assert set(info.get_channel_units()) == {"microvolts"}
    assert np.isfinite(samples).all() and np.std(samples, axis=0).all()


@pytest.mark.slow
def test_lost_packets_are_marked_and_a_drop_is_mended(tmp_path):
    """The table ends, which to BrainFlow is a headset out of range; a new connection plays it from its start."""
    ramp = np.arange(600.0)[:, None] + np.arange(8) * 1000
    lost = [100, 400, 401, 511, 512, 513]
    with streaming(*write_board_table(tmp_path / "table.csv", "cyton", ramp, lost)) as (child, inlet):
        received = []

        def has_whole_table_after_a_drop():
            received.extend(inlet.pull_chunk(0.2)[0])
            # The table begins with a 0, and 599 more rows must have followed that.
            has_whole_table = any(row[0] == 0.0 for row in received[:-599])
            return has_whole_table and "is back" in child.output

        wait_for(has_whole_table_after_a_drop, explain=lambda: child.output)
        assert "is silent" in child.output and "only where the maker suggests" in child.output
    start = [row[0] for row in received].index(0.0)
    ramp[lost] = np.nan
    np.testing.assert_array_equal(received[start : start + 600], ramp)


def test_collecting_an_old_connection_does_not_end_the_new_one():
    board = choose_board("synthetic", None, {}, ())
    old = board.new_shim()
    new = board.new_shim()
    new.prepare_session()
    del old
    assert new.is_prepared()
    new.release_session()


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
