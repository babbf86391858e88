"""Serves the page of `rolandic calibrate` and `rolandic practice`, and connects its tabs to the session."""

from collections.abc import Callable

from rolandic.session.run import Activity, Setup, run_session
from rolandic.session.stage import Stage
from rolandic.web.server import Site
from rolandic.web.tabs import Tabs


async def serve_session(site: Site, setup: Setup, make_activity: Callable[[Stage], Activity]) -> None:
    """Run a session behind its page, until cancelled. A tab that opens is first sent the session's present state."""
    tabs = Tabs()
    stage = Stage(tabs.send)
    tabs.greeters.append(lambda: [stage.state])
    tabs.on_request = stage.receive
    tabs.on_close = stage.release
    activity = make_activity(stage)
    async with site.serving("calibrate.html", tabs):
        await run_session(stage, setup, activity)
