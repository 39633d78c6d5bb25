"""A Zarr on a server, here one on loopback that is slow, fails and loses files on request."""

import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import zarr

import tomogrid


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path, _, query = self.path.partition("?")
        self.server.queries.append(query)
        fault = self.server.faults.pop(0) if path.endswith("/1/0/0") and self.server.faults else None
        time.sleep(1.5 if fault == "slow" else 0)
        if isinstance(fault, int) or not Path(path[1:]).is_file():
            return self.send_error(fault if isinstance(fault, int) else 404)
        body, wanted = Path(path[1:]).read_bytes(), re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if is_part := wanted and self.server.has_ranges:
            body = body[int(wanted[1]) : int(wanted[2] or len(body)) + 1] if wanted[1] else body[-int(wanted[2]) :]
        self.send_response(206 if is_part else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.faults, server.queries, server.has_ranges = [], [], True
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def scan():
    values = tomogrid.project(tomogrid.phantom("shepp-logan", 20, slices=6), views=24)
    zarr.create_array("store/scan.zarr", data=values, chunks=(8, 6, 20))
    zarr.create_array("store/shards.zarr", data=values, chunks=(4, 2, 20), shards=(8, 6, 20))
    return values


@pytest.mark.parametrize("has_ranges", [True, False])
@pytest.mark.parametrize("name", ["scan.zarr", "shards.zarr/"])
def test_a_url_gives_the_image_of_the_array(server, scan, name, has_ranges):
    server.has_ranges = has_ranges
    assert np.array_equal(tomogrid.read_scan(f"{server.url}/store/{name}", rows=(2, 4)).data, scan[:, 2:4])
    assert np.array_equal(tomogrid.reconstruct(f"{server.url}/store/{name}"), tomogrid.reconstruct(scan))


def test_a_slow_or_failed_chunk_is_asked_for_again(server, scan):
    server.faults = [503, "cut", "slow"]
    assert np.array_equal(tomogrid.read_scan(f"{server.url}/store/scan.zarr").data, scan) and not server.faults


@pytest.mark.parametrize(("fault", "words"), [(500, "status 500"), (403, "denies access"), ("cut", "c/1/0/0")])
def test_a_failed_read_is_never_zeros(server, scan, fault, words):
    server.faults = [fault] * 20
    with pytest.raises(ValueError, match=words):
        tomogrid.reconstruct_to_file(f"{server.url}/store/scan.zarr", "a.tif")
    assert not Path("a.tif").exists()


def test_a_missing_chunk_of_a_result_is_an_error(server, scan):
    tomogrid.reconstruct_to_file(scan, "a.ome.zarr", size=66, solver="fbp")
    assert np.array_equal(tomogrid.read_scan(f"{server.url}/a.ome.zarr").data, zarr.open("a.ome.zarr/0")[:])
    Path("a.ome.zarr/0/0/1/0").unlink()
    with pytest.raises(ValueError, match="missing"):
        tomogrid.read_scan(f"{server.url}/a.ome.zarr")
    with pytest.raises(ValueError, match="no Zarr array"):
        tomogrid.read_scan(f"{server.url}/nothing.zarr")


def test_s3_requests_are_signed_and_no_secret_is_kept(server, scan, monkeypatch, command):
    for name, value in {"ENDPOINT_URL_S3": server.url, "ACCESS_KEY_ID": "KEY", "SECRET_ACCESS_KEY": "hush"}.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    command("reconstruct s3://store/scan.zarr --solver fbp -o a.tif --report a.json")
    assert np.array_equal(tomogrid.read_scan("a.tif").data, tomogrid.reconstruct(scan, solver="fbp"))
    assert all("X-Amz-Signature=" in query and "hush" not in query for query in server.queries)
    assert not re.search("hush|X-Amz", Path("a.json").read_text())
    for url in (server.url.replace("//", "//me:hush@") + "/a.zarr", f"{server.url}/a.zarr?token=hush"):
        with pytest.raises(ValueError, match="no password") as refusal:
            tomogrid.reconstruct(url)
        assert "hush" not in str(refusal.value)
