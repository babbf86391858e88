"""Puts together what `rolandic run` starts: the parts as child processes, and the page in this process."""

import asyncio
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from rolandic.cli.forward import OutputFlags
from rolandic.cli.headset import BoardFlags, stream_name
from rolandic.cli.options import BrokerFlags, LiveSourceFlags
from rolandic.cli.parts import decoder_part, headset_part, output_part
from rolandic.cli.remembered import Options, as_arguments, as_group
from rolandic.cli.serve import ServeFlags
from rolandic.cli.terminal import tell
from rolandic.decoder.model import Model
from rolandic.errors import SettingsError
from rolandic.forward.keyboard import Keyboard
from rolandic.forward.keys import KeyOutput, usual_keys
from rolandic.session.daily import daily_sessions
from rolandic.session.run import Setup
from rolandic.supervision.child import environment_without_options
from rolandic.supervision.supervisor import Part, Supervisor
from rolandic.transport.mqtt.client import DEFAULT_PORTS, Broker
from rolandic.transport.mqtt.messages import StatusMessage
from rolandic.transport.ports import LOOPBACK, free_port, reachable_at
from rolandic.utils.tasks import alongside
from rolandic.utils.text import listing, shell_words, topic_level
from rolandic.web.page import Page
from rolandic.web.relay import Relay
from rolandic.web.server import Site

_NO_KEYS = "none"
_POLL_S = 0.1


class System:
    """One person's headset, decoder, outputs and page. Making it checks the options, and names the keys."""

    def __init__(self, model_path: Path, model: Model, options: Options) -> None:
        self._model_path = model_path
        self._options = dict(options)
        self._has_started_decoder = False
        self._keyboard: tuple[Keyboard, KeyOutput] | None = None
        self._board = as_group(options, BoardFlags).parse()
        self._source = as_group(options, LiveSourceFlags).parse()
        if self._board:
            self._options["stream"] = stream_name(self._board, options.get("name") or options.get("stream"))
        elif "name" in options:
            raise SettingsError("--name belongs to a board.", "Name it with --board, or choose a stream with --stream.")
        # The id is always fixed, so that the keys never follow another person's decoder on a shared broker.
        self._id = topic_level(options.get("id") or self._options.get("stream") or model_path.stem)
        self._options["id"] = self._id
        self._environment = environment_without_options()
        self._broker = self._choose_broker()
        self._about_keys = self._choose_keys(model)
        tell(self._about_keys)

    async def run(self, site: Site, remember: Callable[[Path, bool], None]) -> None:
        """Run everything until cancelled.

        ``remember`` is called with a model's path once the options have worked, and with whether a signal was decoded.
        """
        page = Page(site, "use")
        relay = page.follow(self._broker, self._id, is_quiet=True)
        page.update(about_keys=self._about_keys)

        def take_new_model(path: Path) -> None:
            if path != self._model_path:
                remember(path, True)
                command = shell_words("rolandic", "run", str(path))
                page.update(note=f"The built-in model is still in use. For your own, stop this and run: {command}")

        sessions = daily_sessions(self._model_path, lambda: self._setup(relay.status_of(self._id)), take_new_model)
        # A session's imagery is not meant as commands, and the space bar would pause its cues.
        page.host(sessions, on_use=lambda: relay.pause(self._id))
        supervisor = Supervisor(self._parts(relay), self._environment, lambda parts: page.update(parts=parts))

        async def wait_for_state(*states: str) -> None:
            while not ((status := relay.status_of(self._id)) and status.state in states):
                await asyncio.sleep(_POLL_S)

        async def remember_what_works() -> None:
            await supervisor.has_started.wait()
            await wait_for_state("waiting", "degraded", "decoding")
            remember(self._model_path, False)
            tell("Running, until Ctrl-C.")
            await wait_for_state("decoding")
            remember(self._model_path, True)
            await asyncio.Event().wait()

        await alongside(supervisor.run(), page.run(), remember_what_works())

    def _choose_broker(self) -> Broker:
        """Return the broker that was named, or else the address that the decoder's embedded one is to have."""
        options = self._options
        if options.get("broker"):
            broker: Broker = as_group(options, BrokerFlags).parse()
            # Other users can read a process's arguments, and the address may hold a password.
            self._environment["ROLANDIC_BROKER"] = options.pop("broker")
            if "ROLANDIC_PASSWORD" in os.environ:
                self._environment["ROLANDIC_PASSWORD"] = os.environ["ROLANDIC_PASSWORD"]
            return broker
        host = options.get("bind", LOOPBACK)
        # A restarted broker must come back on the same port, so a free one is chosen here.
        options["broker_port"] = options.get("broker_port", DEFAULT_PORTS["mqtt"]) or free_port(host)
        return Broker(reachable_at(host), options["broker_port"])

    @property
    def _has_own_broker(self) -> bool:
        return "ROLANDIC_BROKER" not in self._environment

    def _choose_keys(self, model: Model) -> str:
        """Settle the keys in the options, and return the sentences that say what the commands will do."""
        options = self._options
        are_usual = options.keys().isdisjoint(("keys", "answers", "osc"))
        if are_usual:
            options["keys"] = usual_keys(model.manifest)
        elif options.get("keys") == _NO_KEYS:
            del options["keys"]
        if "keys" not in options:
            options.pop("hold", None)
        flags: OutputFlags = as_group(options, OutputFlags)
        try:
            self._keyboard = flags.open_keys()
        except SettingsError as error:
            if not are_usual:
                raise
            del options["keys"]
            return f"No keys are pressed. {error}"

        keys = self._keyboard[1] if self._keyboard else None
        sentences = [] if keys else ["No keys are pressed."]
        if keys and keys.keys:
            verb = "hold" if flags.hold else "press"
            pairs = listing(f"{chord.text} for {name}" for name, chord in keys.keys.items())
            sentences.append(f"Commands {verb} these keys: {pairs}.")
        if keys and keys.answer_keys:
            pairs = listing(f"{chord.text} for {name}" for name, chord in keys.answer_keys.items())
            sentences.append(f"Answers press these keys: {pairs}.")
        if flags.osc:
            sentences.append(f"OSC goes to {listing(flags.osc)}.")
        return " ".join(sentences)

    def _parts(self, relay: Relay) -> list[Part]:
        options = self._options
        parts = [decoder_part(self._decoder_arguments, self._has_own_broker)]
        if self._board:
            parts.insert(0, headset_part(self._headset_arguments))
        has_keys = bool(options.get("keys") or options.get("answers"))
        if has_keys or options.get("osc"):
            part = output_part(lambda: self._output_arguments(relay.is_paused(self._id)), has_keys)
            parts.append(replace(part, clean_up=self._release_keys))
        return parts

    def _release_keys(self) -> None:
        """Release any key that `forward` has left down, because it was killed."""
        if self._keyboard:
            keyboard, output = self._keyboard
            keyboard.release_leftovers([*output.keys.values(), *output.answer_keys.values()])

    def _headset_arguments(self) -> list[str]:
        arguments = [*as_arguments(self._options, BoardFlags), f"--name={self._options['stream']}"]
        if names := self._options.get("channel_names"):
            arguments.append(f"--channel-names={names}")
        return arguments

    def _decoder_arguments(self) -> list[str]:
        options = dict(self._options)
        if self._board:
            # The board's stream has the names already.
            options.pop("channel_names", None)
        if "learn_output" in options and options["learn_output"].exists() and self._has_started_decoder:
            # The decoder that died has written it, so this one takes the usual name.
            del options["learn_output"]
        self._has_started_decoder = True
        return [*as_arguments(options, ServeFlags, LiveSourceFlags, BrokerFlags), "--", str(self._model_path)]

    def _output_arguments(self, was_paused: bool | None) -> list[str]:
        """Return the arguments of `forward`. After a restart, it is paused if it was."""
        arguments = [f"--id={self._id}"]
        options = self._options
        if was_paused is not None:
            options = options | {"paused": was_paused}
        arguments += as_arguments(options, OutputFlags)
        if self._has_own_broker:
            return [*arguments, f"--broker={self._broker}"]
        return [*arguments, *as_arguments(options, BrokerFlags)]

    def _setup(self, status: StatusMessage | None) -> Setup:
        """Return how a session reads the stream, which is how the decoder reads it."""
        source = replace(self._source, classes={})
        doubt = None
        if self._board:
            doubt = None if source.channel_names else self._board.doubt
            source = replace(source, channel_names=())
        stream = self._options.get("stream", status.stream if status else None)
        return Setup(stream, source, doubt, may_rename=False)
