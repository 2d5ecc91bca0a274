import shutil
import subprocess

import httpx
import pytest
from playwright.sync_api import expect

from support.browser import browser_page
from support.outside import ROOT, program
from support.processes import BIN, free_port, is_listening, wait_until

GOOD = {"t1": 1.5, "t2": 2.0, "m": 30}


@pytest.fixture
def web(served):
    with httpx.Client(base_url=served[1], trust_env=False) as client:
        yield client


def test_http_gives_the_same_answers_as_grpc(web, client):
    asked = {"model": "crashbox", "design": GOOD}
    assert web.post("/check", json=asked).json() == vars(client.check("crashbox", GOOD))
    assert (
        web.post("/check_batch", json={"model": "crashbox", "designs": [GOOD]}).json()["answers"][0]["verdict"]
        == "crashworthy"
    )
    assert web.post("/margins", json=asked).json()["gradients"] == client.margins("crashbox", GOOD).gradients.tolist()
    assert web.post("/estimate_failure", json=asked | {"std": {"t1": 0.3}}).json() == vars(
        client.estimate_failure("crashbox", GOOD, {"t1": 0.3})
    )
    assert {"/check", "/nearest", "/intervals"} < web.get("/docs.json").json()["paths"].keys()


def test_errors_have_their_status_and_cause(web):
    missing = web.post("/check", json={"model": "crashbox", "design": {"t1": 1}})
    assert (missing.status_code, missing.json()) == (400, {"error": "missing parameter 't2', 'm'"})
    misspelt = web.post("/nearest", json={"model": "crashbox", "design": GOOD, "fix": ["m"]})
    assert (misspelt.status_code, misspelt.json()) == (400, {"error": "unknown field 'fix'; did you mean 'fixed'?"})
    assert web.post("/check", json={"model": "other", "design": GOOD}).status_code == 404
    assert web.post("/check", json={"model": "crashbox", "design": {"t1": "thick"}}).status_code == 400
    assert (
        "send JSON" in web.post("/check", content=b"x", headers={"Content-Type": "application/vnd.bentoml+pickle"}).text
    )
    assert web.post("/models", json={}, headers={"Host": "elsewhere.invalid"}).status_code == 401


def test_the_explorer_in_a_browser(served):
    with browser_page() as page:
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{served[1]}/explorer")
        expect(page.locator("#verdict")).to_have_text("crashworthy", timeout=30_000)
        page.get_by_label("t1", exact=True).fill("3.5")
        page.get_by_label("m", exact=True).fill("60")
        expect(page.locator("#verdict")).to_have_text("unworthy", timeout=30_000)
        page.get_by_label("hold m").check()
        page.click("#nearest")
        expect(page.locator("#verdict")).to_have_text("crashworthy", timeout=30_000)
        expect(page.get_by_label("m value")).to_have_value("60")
        expect(page.locator(".bands").first.locator("i")).to_have_count(1, timeout=30_000)
        expect(page.locator("#margins tr")).to_have_count(3)
        colours = "new Set(new Uint32Array(canvas.getContext('2d').getImageData(0, 0, 90, 90).data.buffer)).size"
        wait_until(lambda: page.evaluate(colours) > 2)
        page.click("#map", position={"x": 400, "y": 10})
        expect(page.locator("#verdict")).to_have_text("unworthy", timeout=30_000)
    assert errors == []
    assert all(url.startswith(served[1]) for url in requests)


def test_a_bento_is_built_from_a_version_and_served_by_bentoml(trained, start, monkeypatch, tmp_path):
    monkeypatch.setenv("BENTOML_HOME", str(tmp_path / "bentoml"))
    tag, port = start("models", "bento", "crashbox@challenger", "--json").result()["bento"], free_port()
    shutil.rmtree(trained)
    start("serve", tag, "--host=127.0.0.1", f"--port={port}", program=BIN / "bentoml")
    wait_until(lambda: is_listening(port))
    answer = httpx.post(
        f"http://127.0.0.1:{port}/check", json={"model": "crashbox", "design": GOOD}, timeout=90, trust_env=False
    ).json()
    assert (answer["verdict"], answer["version"]) == ("crashworthy", 2)


def test_a_node_client_built_from_the_protos_alone(served, tmp_path):
    folder = shutil.copytree(
        ROOT / "examples/clients/node", tmp_path / "node", ignore=shutil.ignore_patterns("node_modules")
    )
    subprocess.run(
        [program("npm"), "install", "--no-audit", "--no-fund", "--ignore-scripts", "--prefer-offline"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    answer = subprocess.run(
        [program("node"), "check.js", served[0], ROOT / "proto"], cwd=folder, check=True, capture_output=True, text=True
    )
    assert answer.stdout.startswith("VERDICT_CRASHWORTHY")
