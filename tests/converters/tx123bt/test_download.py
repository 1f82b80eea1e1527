import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from converters.errors import InputError
from converters.sources import read_network
from converters.tx123bt import download as fetch
from converters.tx123bt.download import fetch_tx123bt
from tests.converters.tx123bt.release import write_release, zip_folder


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        content = self.server.content
        if self.server.stalls:
            self.send_response(self.server.stalls.pop())
            self.send_header("Content-Length", "0")
            self.end_headers()
            return
        self.send_response(404 if self.path == "/missing" else 200)
        if self.path != "/unsized":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[:100] if self.path == "/cut" else content)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A mirror on the loopback interface, which the environment makes the default for every test here."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content = zip_folder(write_release(tmp_path / "tx"), tmp_path / "tx.zip").read_bytes()
        server.stalls = []
        monkeypatch.setattr(fetch, "WAITS", (0, 0))
        server.requests, server.url = 0, f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("TNEP_PP_TX123BT_URL", f"{server.url}/tx.zip")
        monkeypatch.setenv("TNEP_PP_TX123BT_CHECKSUM", hashlib.md5(server.content).hexdigest())
        monkeypatch.setenv("TNEP_PP_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def test_downloads_once_with_a_progress_bar_and_mends_a_damaged_copy(server, tmp_path, capsys):
    options = {
        "cache_dir": tmp_path / "own",
        "checksum": f"sha256:{hashlib.sha256(server.content).hexdigest()}",
    }
    path = fetch_tx123bt(**options)
    assert (path.parent, path.read_bytes()) == (tmp_path / "own", server.content)
    assert "TX-123BT" in capsys.readouterr().err
    assert (fetch_tx123bt(**options), server.requests) == (path, 1)
    path.write_bytes(b"damaged")
    assert fetch_tx123bt(**options, progress=False).read_bytes() == server.content
    assert "TX-123BT" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("path", "checksum", "message"),
    [("/tx.zip", "0" * 32, "was not kept"), ("/missing", None, "404"), ("/cut", None, "Cannot download")],
)
def test_a_failed_download_leaves_nothing(server, tmp_path, path, checksum, message):
    with pytest.raises(InputError, match=message):
        fetch_tx123bt(url=server.url + path, checksum=checksum)
    assert list((tmp_path / "cache").iterdir()) == []


@pytest.mark.quick
@pytest.mark.parametrize("status", [202, 200, 503])
def test_a_host_that_sends_no_file_is_asked_again(server, tmp_path, status):
    server.stalls = [status] * 3
    with pytest.raises(InputError, match=r"answered 3 times.*in a browser.*--data") as refusal:
        fetch_tx123bt()
    assert "checksum" not in str(refusal.value)
    assert list((tmp_path / "cache").iterdir()) == []
    server.stalls = [status] * 2
    assert fetch_tx123bt().read_bytes() == server.content


@pytest.mark.parametrize("path", ["/tx.zip", "/unsized"])
def test_an_oversized_download_is_stopped(server, monkeypatch, path):
    monkeypatch.setattr(fetch, "MAX_DOWNLOAD_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        fetch_tx123bt(url=server.url + path)


def test_slips_are_caught_before_any_download(server, tmp_path):
    with pytest.raises(InputError, match="not an MD5"):
        fetch_tx123bt(checksum="abc")
    with pytest.raises(InputError, match="cannot keep the download"):
        fetch_tx123bt(cache_dir=tmp_path / "tx.zip" / "below")
    with pytest.raises(InputError, match="ratings must be"):
        read_network("tx123bt", ratings="hourly")
    assert server.requests == 0


def test_the_built_in_name_reads_the_download():
    assert len(read_network("tx123bt", days=[1, 2]).snapshots) == 48
