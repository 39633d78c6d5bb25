"""Who may ask the server, what stays text, and what the page says when things go wrong."""

import http.client
import json
import signal
import subprocess
import time
from urllib.parse import urlsplit

import pytest
from driving import TOMOGRID, enter, run_copied_command, tomogrid, wait_for_stage
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=\"document.title='run'\"><u>$(touch run)"


def ask(address, path, method="GET", body=None, **headers):
    """The path is sent as it is given."""
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def test_the_token_is_needed_and_new_each_time(serve):
    address, other = serve("scan.tif").address, serve("scan.tif").address
    home = urlsplit(address).path
    assert urlsplit(address).hostname == "127.0.0.1" and len(home.strip("/")) == 32
    assert [ask(address, path).status for path in (home, f"{home}main.js", home[:-1])] == [200, 200, 303]
    assert ask(address, f"{home}state", "POST", "0").status == 200
    for wrong in ("/", "//", urlsplit(other).path, f"{home[:-2]}/", f"{home[:-1]}0/"):
        assert [ask(address, wrong).status, ask(address, f"{wrong}main.js").status] == [403, 403]
        assert ask(address, f"{wrong}state", "POST", "0").status == 403


def test_host_and_origin_must_be_the_pages_own(serve):
    address = serve("scan.tif").address
    own, path = urlsplit(address).netloc, f"{urlsplit(address).path}state"

    def status(**headers):
        return ask(address, path, "POST", "0", **headers).status

    # A tunnel may have another port.
    for host in (own, "localhost:9000", "[::1]:9000"):
        assert status(Host=host, Origin=f"http://{host}") == 200
    for host in ("example.test", "localhost.example.test:80", "127.0.0.1.example.test", ""):
        assert status(Host=host) == status(Host=host, Origin=f"http://{host}") == 403
    for origin in ("http://example.test", "null", "http://127.0.0.1:1", f"https://{own}"):
        assert status(Origin=origin) == 403


def test_no_other_file_is_served(serve, folder):
    (folder / "private.js").write_text("private")
    address = serve("scan.tif").address
    home = urlsplit(address).path
    for name in ("scan.tif", "private.js", "../private.js", "..%2Fwork%2Fprivate.js", str(folder / "private.js")):
        response = ask(address, home + name)
        assert (response.status, response.body) == (404, b"")
    assert "default-src 'self'" in ask(address, home).headers["Content-Security-Policy"]


def test_bad_requests_are_refused_and_the_server_lives(view):
    page = view("scan.tif")
    wait_for_stage(page)
    region = {"start": [0, 0], "end": [4, 4], "step": [1, 1]}
    adjustments = {"row": 6, "sharpness": 0, "center": 23.5, "tilt": 0, "rings": True}
    for name, body in (
        ("image", {"name": "slice", "region": {**region, "end": [49, 4]}}),
        ("image", {"name": "slice", "region": {**region, "step": [0, 1]}}),
        ("image", {"name": "projection", "index": 40, "region": region}),
        ("image", {"name": "scan.tif", "region": region}),
        ("steer", {"adjustments": adjustments, "crop": "", "output": "a.tif"}),
        ("run", "a.tif"),
        ("other", None),
    ):
        assert ask(page.url, urlsplit(page.url).path + name, "POST", json.dumps(body)).status == 400
    enter(page, "row", 0)
    wait_for_stage(page)


def test_names_and_metadata_stay_text(view, folder):
    name = f"{MARKUP}.tif"
    (folder / "scan.tif").rename(folder / name)
    page = view(f"{json.dumps(name)} --solver fbp --pitch 2 --unit '<u>m'")
    expect(page.locator("#name")).to_have_text(name)
    run_copied_command(page, folder)
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#question-text")).to_contain_text(f"{MARKUP}-result.tif exists")
    expect(page.locator("img, u")).to_have_count(0)

    page = view(json.dumps(f"{MARKUP}-result.tif"))
    expect(page.locator("#volume-facts")).to_contain_text(MARKUP)
    expect(page.locator("#volume-facts")).to_contain_text("Voxels of 2 <u>m")
    expect(page.locator("img, u")).to_have_count(0)
    assert page.title().startswith(MARKUP) and not (folder / "run").exists()


def test_a_file_that_cannot_be_read_is_explained(view, folder):
    (folder / "<u>broken.tif").write_bytes(b"no image")
    page = view("'<u>broken.tif'")
    expect(page.locator("#message-title")).to_have_text("This cannot be opened as a scan")
    expect(page.locator("#message-text")).to_contain_text("<u>broken.tif")
    page.get_by_role("button", name="Open as a volume").click()
    expect(page.locator("#message-title")).to_have_text("This cannot be opened as a volume")


def test_the_page_says_when_the_server_has_gone(serve, page, folder):
    tomogrid(folder, "reconstruct scan.tif --solver fbp -o result.tif")
    server = serve("result.tif")
    page.goto(server.address)
    expect(page.locator("#cut-z")).to_be_visible()
    server.terminate()
    server.wait(60)
    expect(page.get_by_role("alert")).to_contain_text("tomogrid does not answer")


def test_ctrl_c_during_fbp_leaves_no_files(serve, folder):
    tomogrid(folder, "phantom bone --size 256 --slices 24 -o large.npy")
    tomogrid(folder, "project large.npy --views 30 -o views.npy")
    tomogrid(folder, "reconstruct views.npy --solver fbp -o result.tif")
    files, server = set(folder.iterdir()), serve("result.tif")
    deadline = time.monotonic() + 60
    while set(folder.iterdir()) == files:
        assert time.monotonic() < deadline
        ask(server.address, f"{urlsplit(server.address).path}fbp", "POST", "null")
    server.send_signal(signal.SIGINT)
    assert server.wait(60) == 130 and set(folder.iterdir()) == files


@pytest.mark.parametrize(("name", "cause"), [("missing.h5", "no such file"), ("scan.tif", "it is in use")])
def test_a_viewer_that_cannot_start_says_why(serve, folder, name, cause):
    port = str(urlsplit(serve("truth.npy").address).port)
    command = [TOMOGRID, "view", name, "--no-browser", "--port", port]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_a_viewer_that_is_steered_stays_within_its_memory_limit(serve, folder):
    tomogrid(folder, "phantom bone --size 640 -o wide.npy")
    tomogrid(folder, "project wide.npy --views 500 --photons 2e4 -o wide.tif")
    limit = json.loads(tomogrid(folder, "info wide.tif --backend cpu --json").stdout)["memory_needed"] * 3 // 2
    server = serve(f"wide.tif --backend cpu --memory-limit {limit}")
    home = urlsplit(server.address).path

    def state_once(is_reached):
        state = {"serial": 0}
        while not is_reached(state):
            state = json.loads(ask(server.address, f"{home}state", "POST", str(state["serial"])).body)
            assert [state.get(part, {}).get("error") for part in ("scan", "preview", "run")] == [None] * 3
        return state

    controls = state_once(lambda state: "controls" in state)["controls"]
    for step in range(8):
        controls["adjustments"]["center"] += 0.25
        assert ask(server.address, f"{home}steer", "POST", json.dumps(controls)).status == 204
        state_once(lambda state: state.get("preview", {}).get("stage", "waiting") != "waiting")
        if step == 4:
            order = {"controls": controls, "path": "whole.tif", "leave": "none"}
            assert ask(server.address, f"{home}run", "POST", json.dumps(order)).status == 204
    state_once(lambda state: state.get("run", {}).get("state") == "done" and not state["preview"]["is_busy"])
    with open(f"/proc/{server.pid}/status") as status:
        assert 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) <= limit
