"""Emulated headsets that lose packets, read by BrainFlow's real drivers into `headset`, `serve` and a subscriber."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

from benchmarks.common import physionet_folder, report
from benchmarks.loss import Link
from benchmarks.priors import prior_without
from rolandic import Recording, read_recording, save_model, train
from rolandic.models.data.spans import intentions
from rolandic.models.training.commands.counting import CommandCount
from tests.support.devices import crown, cyton
from tests.support.devices.launch import emulated_crown, emulated_cyton
from tests.support.live import has_label, unique
from tests.support.loopback import FOLDER
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber, wait_for

TRAINING_RUNS = (4, 8)
PLAYED_RUN = 12
HOP_S = 0.1
TRIAL_S = 4.1
SIDE_BY_SIDE = 6

#: Each board's emulator, and where its electrodes are.
BOARDS = {
    "cyton": (emulated_cyton, cyton.CHANNELS[:8]),
    "cyton-daisy": (partial(emulated_cyton, daisy=True), cyton.CHANNELS),
    "crown": (emulated_crown, crown.CHANNELS),
}
CASES = [
    *(("cyton", Link(loss)) for loss in (0, 0.001, 0.01, 0.03, 0.05, 0.1)),
    *((board, Link(0.02, run)) for board in BOARDS for run in (1, 4)),
    ("cyton", Link(0.05, 4)),
    ("cyton", Link(0.1, 4)),
    ("cyton-daisy", Link()),
    ("crown", Link()),
]


def subject_7(run: int, board: str) -> Recording:
    return read_recording(physionet_folder() / f"S007/S007R{run:02}.edf", channels=BOARDS[board][1])


@cache
def model_for(board: str) -> Path:
    path = FOLDER / f"{board}.rolandic"
    save_model(train([subject_7(run, board) for run in TRAINING_RUNS], prior=prior_without(7)), path)
    return path


def play(broker: Mosquitto, board: str, link: Link) -> str:
    """Play the run once, and describe what the subscriber got from the service's first prediction on."""
    emulated, channels = BOARDS[board]
    recording = subject_7(PLAYED_RUN, board)
    # The file ends in a flat stretch, which is no signal to decode.
    length_s = recording.trials()[-1].onset_s + TRIAL_S
    name = unique(board)
    with (
        Subscriber(broker.port, f"rolandic/{name}/#") as subscriber,
        Child(*ROLANDIC, "serve", model_for(board), "--stream", name, "--broker", broker.url),
        emulated(recording.signal, recording.rate_hz, loss=link.loss, run=link.run) as device,
    ):
        subscriber.wait("status")
        with Child(*ROLANDIC, "headset", *device.flags, "--name", name, "--channel-names", ",".join(channels)):
            start = device.started_at()
            wait_for(lambda: subscriber.received[-1]["_arrival"] > start + length_s + 1, timeout=2 * length_s)

    predictions = [each for each in subscriber.of("prediction") if each["timestamp"] < start + length_s]
    first_s = predictions[0]["timestamp"] - start
    labelled_s = HOP_S * sum(map(has_label, predictions))
    commands = [(each["timestamp"] - start, each["label"]) for each in subscriber.of("command")]
    count = CommandCount()
    count.add(commands, intentions(recording, TRIAL_S), rest_s=0.0)
    counters = [each for each in subscriber.of("status") if each["state"] != "offline"][-1]["counters"]
    return (
        f"a label {labelled_s / (length_s - first_s + HOP_S):.1%} of the time from {first_s:.1f} s on; "
        f"{count.hits} hits and {count.wrong} wrong of {count.trials}, {count.false} false; "
        f"{counters['lost_samples'] / counters['samples']:.1%} of the samples counted as lost"
    )


def run() -> None:
    for board in BOARDS:
        model_for(board)
    with Mosquitto() as broker, ThreadPoolExecutor(SIDE_BY_SIDE) as pool:
        results = pool.map(lambda case: play(broker, *case), CASES)
        for (board, link), result in zip(CASES, results, strict=True):
            report(f"{board}, {link}", result)
