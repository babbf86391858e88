"""Serves the page on which a carer asks questions. It is an ordinary MQTT client of the decoder."""

from rolandic.session.sitting import Sitting
from rolandic.transport.mqtt.asker import Asker
from rolandic.web.server import Site
from rolandic.web.tabs import Tabs


async def serve_questions(site: Site, asker: Asker, error: float, timeout_s: float) -> None:
    """Serve the page until cancelled. Its questions have this error and this timeout."""
    tabs = Tabs()
    sitting = Sitting(tabs.send, asker, error, timeout_s)
    tabs.greeters.append(lambda: [sitting.state])
    tabs.on_request = sitting.receive
    tabs.on_close = sitting.release
    async with site.serving("ask.html", tabs):
        await asker.during(sitting.run())
