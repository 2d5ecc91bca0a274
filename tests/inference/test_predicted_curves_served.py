"""Curves and other limits through gRPC, HTTP, the command line and the browser."""

import csv
import os
import sys
from dataclasses import asdict
from pathlib import Path

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from crashworthy import Classifier, Client, CrashworthyError, InputError, RefusedError
from crashworthy.classifier import search
from support.browser import browser_page
from support.crashbox import DESIGN
from support.outside import released

LIMITS = {"max_deformation": {"max": 15}}
WAIT = {"timeout": 60_000}


def test_grpc_gives_what_the_model_does(client, exported):
    model, designs = Classifier.load(exported), [DESIGN, DESIGN | {"t1": 1.8, "m": 20}, DESIGN | {"m": 1}]
    assert client.curves("crashbox", DESIGN, limits=LIMITS).to_dict() == model.curves(DESIGN, limits=LIMITS).to_dict()
    assert not client.curves("crashbox", designs[2])
    answers = list(model.check_many(designs, limits=LIMITS))
    assert [answer.verdict for answer in answers] == ["unworthy", "crashworthy", "out_of_domain"]
    assert list(client.check_many("crashbox", designs, limits=LIMITS)) == answers
    assert client.verdicts("crashbox", designs, limits=LIMITS).tolist() == [2, 1, 3]
    assert list(client.check_stream("crashbox", [DESIGN], limits=LIMITS)) == [model.check(DESIGN, limits=LIMITS)]
    assert client.check("crashbox", DESIGN, responses=True) == model.check(DESIGN, responses=True)
    assert client.nearest("crashbox", DESIGN, limits=LIMITS) == search.nearest(model.with_limits(LIMITS), DESIGN)
    assert client.intervals("crashbox", DESIGN, limits=LIMITS) == search.intervals(model.with_limits(LIMITS), DESIGN)
    with pytest.raises(InputError, match="no such response"):
        client.check("crashbox", DESIGN, limits={"hic": {"max": 1}})


def test_http_takes_limits_and_gives_curves(served, client):
    def post(route, **fields):
        return httpx.post(
            f"{served[1]}/{route}", json={"model": "crashbox", "limits": LIMITS} | fields, timeout=60, trust_env=False
        )

    assert post("curves", design=DESIGN).json()["curves"]["force"]["low"] == (
        client.curves("crashbox", DESIGN)["force"].low.tolist()
    )
    expected = asdict(client.check("crashbox", DESIGN, limits=LIMITS))
    assert post("check", design=DESIGN).json() == post("check_batch", designs=[DESIGN]).json()["answers"][0] == expected
    assert post("nearest", design=DESIGN).json()["answer"]["responses"]["max_deformation"]["value"] <= 15
    assert post("intervals", design=DESIGN).json()["m"][0][1] < DESIGN["m"]
    for wrong in ({"max": True}, {"most": 15}, 15):
        assert post("check", design=DESIGN, limits={"max_deformation": wrong}).status_code == 400


@pytest.mark.parametrize("is_remote", [False, True])
def test_the_commands(cli, served, exported, is_remote):
    asked = [*(["crashbox", f"--server={served[0]}"] if is_remote else [exported]), "t1=1.5", "t2=2"]
    shown = cli("curves", *asked, "m=30", "--out=curves.csv", "--max", "max_deformation=15").out
    assert all(text in shown for text in ("unworthy", "max_deformation <= 15 mm", "force (kN)", "Nearest runs"))
    with Path("curves.csv").open(encoding="utf-8-sig") as file:
        written = [float(row["y"]) for row in csv.DictReader(file)]
    assert written == pytest.approx(cli("curves", *asked, "m=30", "--json").json["curves"]["force"]["y"])
    assert "out of the domain" in cli("curves", *asked, "m=1", "--out=none.csv", code=1).err
    assert cli("check", *asked, "m=30", "--min", "section_1=60", "--json").json["governing"] == "section_1"
    assert "--max: limit 'section_1' is 'high'" in cli("check", *asked, "m=30", "--max", "section_1=high", code=2).err


def test_a_released_server_gives_verdicts_and_is_caught_dropping_limits(exported, start, tmp_path):
    rooms = ["cli", "services", "registry", "training", "examples"]
    library = released("c22f6bd", tmp_path, *rooms)
    old = {"program": sys.executable, "env": {"PYTHONPATH": os.pathsep.join(str(library / r) for r in ["", *rooms])}}
    server = start("-P", "-m", "crashworthy_cli", "serve", f"--folder={exported}", "--port=0", "--json", **old)
    with Client(server.address) as client:
        assert client.check("crashbox", DESIGN)
        questions = dict.fromkeys([client.check, client.nearest, client.intervals], DESIGN)
        for ask, asked in (questions | dict.fromkeys([client.check_many, client.verdicts], (DESIGN,))).items():
            with pytest.raises(RefusedError, match="passed over `limits`"):
                ask("crashbox", asked, limits=LIMITS)
        with pytest.raises(RefusedError, match="passed over `limits`"):
            next(client.check_stream("crashbox", [DESIGN], limits=LIMITS))
        with pytest.raises(CrashworthyError, match="does not offer this call"):
            client.curves("crashbox", DESIGN)


def test_the_curve_follows_a_slider_and_the_verdict_a_limit(served, client):
    with browser_page() as page:
        errors, median, verdict = [], page.locator("#picture .median"), page.locator("#verdict")
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{served[1]}/explorer#model=crashbox@champion&version=2&.t1=1.5&.t2=2&.m=30")
        expect(page.locator("#picture .corridor")).to_have_count(2, **WAIT)
        before = median.get_attribute("points")
        page.get_by_label("m", exact=True).fill("60")
        expect(median).not_to_have_attribute("points", before, **WAIT)

        # The corridor's first section, from 0 to 28 mm and up to 65.93 kN, gives the picture's scales.
        curves, section = client.curves("crashbox", DESIGN | {"m": 60}), page.locator("#picture .corridor").first
        left, top, width, height = (float(section.get_attribute(name)) for name in ("x", "y", "width", "height"))
        x, y = np.array([point.split(",") for point in median.get_attribute("points").split()], dtype=float).T
        assert (x - left) / width * 28 == pytest.approx(curves["force"].x, abs=0.05)
        assert (top + height - y) / height * 65.93 == pytest.approx(curves["force"].y, abs=0.1)
        expect(page.locator("#run-table button")).to_have_text([str(run.id) for run in curves.runs])

        expect(verdict).to_have_text("crashworthy", **WAIT)
        page.click("#what-if summary")
        page.get_by_label("max of max_deformation").fill("30")
        page.keyboard.press("Enter")
        expect(verdict).to_have_text("unworthy", **WAIT)
        expect(page.locator("#picture .limit.violated")).to_have_count(1, **WAIT)
        assert "max.max_deformation=30" in page.locator("#link").get_attribute("href")

        page.get_by_label("m value").fill("500")
        page.keyboard.press("Enter")
        expect(page.locator("#caption")).to_contain_text("no curve", **WAIT)
        expect(median).to_have_count(0)
    assert errors == []


def test_a_plain_batch_over_http_has_the_fields_of_a_plain_check(served):
    with httpx.Client(base_url=served[1], trust_env=False) as web:
        (first,) = web.post("/check_batch", json={"model": "crashbox", "designs": [DESIGN]}).json()["answers"]
        assert list(first) == list(web.post("/check", json={"model": "crashbox", "design": DESIGN}).json())
