"""`rolandic ask`: asks the wearer of a headset a question, in the terminal or on a page."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from rolandic.cli.help_layout import Heading
from rolandic.cli.options import AsJson, BrokerFlags, WebFlags, option
from rolandic.cli.terminal import show, show_json, tell
from rolandic.errors import RolandicError, SettingsError
from rolandic.utils.text import split_commas, topic_level

if TYPE_CHECKING:
    from rolandic.transport.mqtt.asker import Asker
    from rolandic.transport.mqtt.messages import AnswerMessage, AskRequest, PromptMessage, StatusMessage

EXAMPLES = {
    "Open the page for a carer": "rolandic ask",
    "Ask for yes or no, in the terminal": 'rolandic ask "Are you in pain?"',
    "Offer other options": 'rolandic ask "What would you like?" --options water,music,sleep',
}

_BODY_PARTS = {
    "left": "your left hand",
    "right": "your right hand",
    "hands": "both hands",
    "feet": "your feet",
    "tongue": "your tongue",
}
# Every running decoder's retained status comes at once, so this is long enough to see whether there are several.
_LOOK_S = 0.5
_LOOKS = 8
# A terminal that is closed or suspended shows no more prompts, so its question must not go on.
_ALSO_CANCELLING = ("SIGHUP", "SIGQUIT", "SIGBREAK", "SIGTSTP")

_question_option = partial(option, heading=Heading.QUESTION)


def command(
    broker_flags: BrokerFlags,
    web: WebFlags,
    question: Annotated[
        str | None, typer.Argument(metavar="[QUESTION]", help="The question. Without one, a page opens.")
    ] = None,
    options: Annotated[
        str | None, _question_option("--options", "From 1 to 8 options; default: yes,no.", "TEXT,TEXT")
    ] = None,
    error: Annotated[
        float, _question_option("--error", "The risk of a wrong answer to accept. Less takes longer.", "SHARE")
    ] = 0.05,
    timeout: Annotated[float, _question_option("--timeout", "Give no answer after this long.", "SECONDS")] = 60.0,
    reading_s: Annotated[
        float,
        _question_option("--reading-time", "The pause before the terminal's first prompt.", "SECONDS", min=0, max=600),
    ] = 5.0,
    decoder_id: Annotated[str | None, option("--id", "The decoder to ask; default: the only one.", "ID")] = None,
    as_json: AsJson = False,
) -> None:
    """Ask a question, and get an answer or none.

    It needs a running `rolandic run` or `rolandic serve`. It prints the answer and exits with 0, or exits with 1 if
    there is none. No answer does not mean no. This is not a medical device.
    """
    import msgspec

    from rolandic.cli.shutdown import run_until_signal
    from rolandic.decoder.questions.options import YES_AND_NO, check_limits
    from rolandic.transport.mqtt.asker import Asker, new_request

    check_limits(error, timeout)
    broker = broker_flags.parse()
    followed = topic_level(decoder_id) if decoder_id else None
    if question is None:
        from rolandic.web.page import Page

        if options is not None or as_json:
            raise SettingsError("--options and --json need a question.", "Give one, or type both on the page.")
        page = Page(web.open_site(), "questions")
        page.follow(broker, followed, error, timeout)
        run_until_signal(page.run())
        return

    asker = Asker(broker, followed)
    request = new_request(question, YES_AND_NO if options is None else split_commas(options), error, timeout)
    answer = run_until_signal(asker.during(_put_question(asker, request, reading_s)), _ALSO_CANCELLING)
    if answer and as_json:
        show_json(msgspec.to_builtins(answer))
    elif answer and answer.option is not None:
        show(answer.option)
    if answer is None or answer.option is None:
        tell(f"No answer. {answer.explanation if answer else 'The question was cancelled.'} That does not mean no.")
        raise typer.Exit(1)


async def _put_question(asker: "Asker", request: "AskRequest", reading_s: float) -> "AnswerMessage":
    """Explain the question in the terminal, give the person time to read it, and show its prompts."""
    import asyncio

    from rolandic.decoder.questions.options import assign_actions
    from rolandic.transport.mqtt.reasons import BUSY, REFUSED

    status = await _find_decoder(asker)
    if status.simulated:
        tell("The EEG is simulated.")
    tell(request.question)
    for name, action in assign_actions(tuple(request.options), status.movements).items():
        tell(f"  For {name}: {_instruction(status.movements[action])} whenever a prompt names it. Otherwise rest.")
    await asyncio.sleep(reading_s)
    answer = await asker.ask(request, _show_prompt)
    if answer.reason in (BUSY, REFUSED):
        raise SettingsError("The service refused the question.", answer.explanation)
    return answer


async def _find_decoder(asker: "Asker") -> "StatusMessage":
    """Wait a few seconds for a decoder that can be asked, and return its status. Otherwise raise the reason."""
    import asyncio
    from contextlib import suppress

    for _ in range(_LOOKS):
        await asyncio.sleep(_LOOK_S)
        with suppress(RolandicError):
            return asker.decoder()[1]
    return asker.decoder()[1]


async def _show_prompt(prompt: "PromptMessage") -> None:
    parts = [f"For {name}: {_instruction(movement)} now." for name, movement in prompt.movements.items()]
    tell(f"{prompt.number:>2}. {' '.join(parts) or 'Rest.'}")


def _instruction(movement: str) -> str:
    if movement in _BODY_PARTS:
        return f"imagine moving {_BODY_PARTS[movement]}"
    return f"imagine the movement that you trained as {movement}"
