"""The operator's page: a subscriber like any other, with a web server. See docs/view.md."""

from leadline.messages.addresses import host_and_port

PAGE_ADDRESS = "127.0.0.1:9560"


def page_url(address: str) -> str:
    """What to open on this machine for a page served at HOST:PORT."""
    host, port = host_and_port(address)
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
