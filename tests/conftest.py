"""What every test shares: a quiet environment, a mock proxy and the outside data."""

import os
import socketserver
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

import bregflow_flows  # noqa: F401 (turns usage reports off, and keeps loopback out of a developer's proxy)

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

NO_DATA = "the outside data is not in ../shared/data"


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(NO_DATA)
    return folder


@pytest.fixture(scope="module")
def proxy():
    """A proxy that forwards nothing: the variables that name it, and the first line of each request."""
    requests = []

    class Refuse(socketserver.StreamRequestHandler):
        def handle(self):
            requests.append(self.rfile.readline().decode(errors="replace").strip())
            while self.rfile.readline().strip():
                pass
            self.wfile.write(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Refuse) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        address = f"127.0.0.1:{server.server_address[1]}"
        variables = dict.fromkeys(["http_proxy", "https_proxy", "HTTP_PROXY"], f"http://{address}")
        variables |= {"all_proxy": f"socks://{address}", "no_proxy": "example.org", "NO_PROXY": ""}
        yield SimpleNamespace(variables=variables, requests=requests)
        server.shutdown()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI everything is installed, so a test that skips has failed, unless it lacks the outside data."""
    report = yield
    if report.skipped and os.environ.get("CI") and NO_DATA not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
