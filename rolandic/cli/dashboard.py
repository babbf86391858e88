import threading
from typing import TYPE_CHECKING

from rolandic.cli.options import BrokerFlags, WebFlags
from rolandic.cli.terminal import show

if TYPE_CHECKING:
    from rolandic.web.server import Site


def command(broker_flags: BrokerFlags, web: WebFlags) -> None:
    """Serve a live page of every decoder on a broker."""
    from rolandic.cli.shutdown import run_async, run_until_stopped
    from rolandic.web.dashboard import run_dashboard

    broker = broker_flags.parse()
    site = open_site(web)
    run_async(lambda stopping: run_until_stopped(stopping, run_dashboard(site, broker)))


def open_site(web: WebFlags) -> "Site":
    import webbrowser

    from rolandic.web.server import Site

    site = Site(web.bind, web.port, web.token)
    show(f"The page is at {site.url}")
    if not web.no_browser:
        threading.Thread(target=webbrowser.open, args=[site.url], daemon=True).start()
    return site
