"""`rolandic dashboard`: the page, for decoders that are already running."""

from typing import Annotated

from rolandic.cli.options import BrokerFlags, WebFlags, option
from rolandic.utils.text import topic_level

EXAMPLES = {
    "Watch the decoders on this machine": "rolandic dashboard",
    "Watch those on another broker": "rolandic dashboard --broker mqtt://lab.local:1883",
}


def command(
    broker_flags: BrokerFlags,
    web: WebFlags,
    decoder_id: Annotated[str | None, option("--id", "Show only the decoder with this id.", "ID")] = None,
) -> None:
    """Serve a live page of every decoder on a broker."""
    from rolandic.cli.shutdown import run_until_signal
    from rolandic.web.page import Page

    broker = broker_flags.parse()
    page = Page(web.open_site(), "use")
    page.follow(broker, topic_level(decoder_id) if decoder_id else None)
    run_until_signal(page.run())
