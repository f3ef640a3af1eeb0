import hashlib
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import clusterwmw as cw
from clusterwmw.datasets import _real
from tests.helpers import require_data

CONTENT = b"id,alcohol_use\n1,0.5\n2,1.5\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(200)
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *args):
        pass


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CLUSTERWMW_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def server(folder, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.requests = CONTENT, 0
        monkeypatch.setattr(_real, "_ALCOHOL_URL", f"http://127.0.0.1:{server.server_port}/a.csv")
        monkeypatch.setattr(_real, "_ALCOHOL_SHA256", hashlib.sha256(CONTENT).hexdigest())
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_rat_pups(pups):
    assert (len(pups), pups.litter.nunique()) == (322, 27)
    assert (pups.groupby("litter").weight.transform("size") == pups.litter_size).all()


def test_download_happens_once(server, folder):
    for _ in range(2):
        assert cw.datasets.fetch_alcohol_use().alcohol_use.tolist() == [0.5, 1.5]
    assert server.requests == 1
    assert (folder / "alcohol_use_1.csv").read_bytes() == CONTENT


def test_default_folder(server, tmp_path, monkeypatch):
    monkeypatch.delenv("CLUSTERWMW_DATA")
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
    cw.datasets.fetch_alcohol_use()
    assert (tmp_path / "clusterwmw" / "alcohol_use_1.csv").is_file()


def test_wrong_checksum_keeps_nothing(server, folder):
    server.content = b"something else"
    with pytest.raises(OSError, match="SHA256"):
        cw.datasets.fetch_alcohol_use()
    assert not list(folder.iterdir())


def test_offline_says_where_to_put_the_file(folder, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        monkeypatch.setattr(_real, "_ALCOHOL_URL", f"http://127.0.0.1:{closed.getsockname()[1]}/a")
        with pytest.raises(OSError, match="CLUSTERWMW_DATA") as error:
            cw.datasets.fetch_alcohol_use()
    assert str(folder / "alcohol_use_1.csv") in str(error.value)


@pytest.mark.parametrize(
    ("name", "sha256"),
    [("alcohol_use_1.csv", _real._ALCOHOL_SHA256), ("retinopathy.csv", _real._RETINOPATHY_SHA256)],
)
def test_checksum_is_that_of_the_real_file(name, sha256):
    assert hashlib.sha256(require_data(name).read_bytes()).hexdigest() == sha256


def test_retinopathy_is_checked_and_kept_in_its_own_file(server, folder, monkeypatch):
    monkeypatch.setattr(_real, "_RETINOPATHY_URL", f"http://127.0.0.1:{server.server_port}/r.csv")
    server.content = b"rownames,id,futime\n1,5,46.23\n"
    with pytest.raises(OSError, match="the retinopathy data.*SHA256.*/r.csv.*retinopathy.csv"):
        cw.datasets.fetch_retinopathy()
    monkeypatch.setattr(_real, "_RETINOPATHY_SHA256", hashlib.sha256(server.content).hexdigest())
    assert cw.datasets.fetch_retinopathy().to_dict("list") == {"id": [5], "futime": [46.23]}
    assert (folder / "retinopathy.csv").read_bytes() == server.content


def test_retinopathy_is_as_documented():
    require_data("retinopathy.csv")
    eyes = cw.datasets.fetch_retinopathy()
    assert list(eyes) == re.findall(r"- ``(\w+)``", cw.datasets.fetch_retinopathy.__doc__)
    patients = eyes.groupby("id")
    assert patients.trt.agg(sorted).tolist() == [[0, 1]] * 197
    assert (patients[["laser", "eye"]].nunique() == 1).all(axis=None)
    assert ((eyes.age < 20) == (eyes.type == "juvenile")).all()
    assert (patients.risk.max() >= 6).all()


def test_a_cut_download_raises_the_documented_error(tmp_path, monkeypatch):
    class Cut(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nff\r\nid,age")

    with HTTPServer(("127.0.0.1", 0), Cut) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/alcohol.csv"
        monkeypatch.setattr("clusterwmw.datasets._real._ALCOHOL_URL", url)
        monkeypatch.setenv("CLUSTERWMW_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        with pytest.raises(OSError, match="Could not fetch.*IncompleteRead"):
            cw.datasets.fetch_alcohol_use()
    assert not list(tmp_path.iterdir())
