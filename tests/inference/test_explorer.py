"""The explorer in a real browser, on a model with a choice, a catalogue, a rule and load cases."""

from playwright.sync_api import expect

from support.browser import browser_page
from support.rail import RULE, passes

WAIT = {"timeout": 30_000}


def shown(page):
    numbers = {
        name: float(page.get_by_label(f"{name} value", exact=True).input_value()) for name in ("t", "width", "height")
    }
    return numbers | {"grade": page.get_by_label("grade", exact=True).input_value()}


def test_choices_rules_load_cases_and_the_link(served):
    with browser_page() as page:
        errors, verdict = [], page.locator("#verdict")
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{served[1]}/explorer#model=rail@champion&version=1&.t=2&.grade=DP600&.width=75&.height=90")
        expect(verdict).to_have_text("crashworthy", **WAIT)
        expect(page.locator("#margins tr > :first-child")).to_have_text(
            ["front", "intrusion ≤ 40", "side", "force ≤ 180"]
        )
        expect(page.locator(".names .good")).to_have_text(["DP600", "304"], **WAIT)

        page.get_by_label("t", exact=True).press("ArrowLeft")
        assert shown(page)["t"] == 1.5
        page.get_by_label("grade", exact=True).select_option("AA6082")
        expect(verdict).to_have_text("unworthy", **WAIT)
        page.get_by_label("height", exact=True).fill("99")
        expect(verdict).to_have_text("out of domain", **WAIT)
        expect(page.locator("#rules .broken")).to_contain_text(RULE, **WAIT)

        page.get_by_label("hold height").check()
        page.select_option("#y", "grade")
        page.click("#nearest")
        expect(verdict).to_have_text("crashworthy", **WAIT)
        design, link = shown(page), page.locator("#link").evaluate("link => link.href")
        assert passes(**design)
        assert (design["height"], round(design["width"], 2)) == (99, design["width"])

        page.goto("about:blank")
        page.goto(link.replace("version=1", "version=7"))
        expect(page.locator("#problem")).to_contain_text("made with another version", **WAIT)
        assert shown(page) == design
        assert (page.get_by_label("hold height").is_checked(), page.input_value("#y")) == (True, "grade")

        page.goto(f"{served[1]}/explorer#model=rail&.t=2.0&.grade=DP600&.width=75&.height=90&max.intrusion=9&.t=1")
        expect(page.locator("#problem")).to_have_text(
            "These parts of the link were not applied: max.intrusion=9, .t=1.", **WAIT
        )
        expect(verdict).to_have_text("crashworthy", **WAIT)
        page.click("#what-if summary")
        page.get_by_label("max of side.force").press_sequentially("4e\n")
        expect(verdict).to_have_text("no answer", **WAIT)
        expect(page.locator("#problem")).to_have_text("The max of side.force is not a number.")
        expect(page.locator(".bands i, .names .good")).to_have_count(0)
        page.get_by_label("max of side.force").press_sequentially("2\n")
        expect(verdict).to_have_text("crashworthy", **WAIT)

        waiting = []
        page.route("**/check", lambda route: waiting.append(route))
        page.get_by_label("width", exact=True).fill("100")
        expect(page.locator("#answer")).to_have_attribute("aria-busy", "true")
        expect(page.locator("#rules .broken")).to_have_count(1, **WAIT)
        waiting[0].abort()
        expect(verdict).to_have_text("no answer", **WAIT)
    assert errors == []
