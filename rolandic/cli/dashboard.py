"""`rolandic dashboard`: a live page of the decoders on a broker."""

from rolandic.cli.options import BrokerFlags, WebFlags

EXAMPLES = {
    "Watch the decoders on this machine": "rolandic dashboard",
    "Watch those on another broker": "rolandic dashboard --broker mqtt://lab.local:1883",
}


def command(broker_flags: BrokerFlags, web: WebFlags) -> None:
    """Serve a live page of every decoder on a broker."""
    from rolandic.cli.shutdown import run_until_signal
    from rolandic.web.dashboard import run_dashboard

    broker = broker_flags.parse()
    site = web.open_site()
    run_until_signal(run_dashboard(site, broker))
