"""The live map, in headless Chromium."""

import json
import os
import shutil
import subprocess

import pytest
from conftest import CAMPUS, XHAUL
from playwright.sync_api import expect, sync_playwright

MARKUP = "<script>window.broken=1</script><img src=x onerror=window.broken=1>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = os.environ.get("CHROMIUM") or shutil.which("chromium")
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a server's page. It must raise no error, and fetch nothing from anywhere else."""
    problems, contexts = [], []

    def visit(address, fragment="", **options):
        contexts.append(browser.new_context(viewport={"width": 1280, "height": 720}, **options))
        page, home = contexts[-1].new_page(), f"http://{address}/"
        page.on("pageerror", problems.append)
        page.on("request", lambda request: request.url.startswith(home) or problems.append(request.url))
        page.goto(home + fragment)
        expect(page.locator("#connection")).to_have_text("live")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert problems == []


def test_it_follows_a_failure_and_gives_the_reason(serve, visit):
    server = serve("--scenario", CAMPUS)
    page = visit(server.address)
    expect(page.locator("#census")).to_contain_text("4 placed")
    server.run("fail", "--risk-group", "river-bridge")
    expect(page.locator("#census")).to_contain_text("1 unplaced")
    page.locator("#problems .row", has_text="replays").click()
    expect(page.locator("#chosen")).to_contain_text("Free or add")


def test_a_click_on_a_link_shows_its_what_if_and_names_stay_text(serve, visit, tmp_path):
    west = {"id": MARKUP, "position": {"longitude": 0}}
    east = {"id": "east", "position": {"longitude": 1}, "compute": {"cpu": 4}}
    link = {"id": MARKUP, "a": MARKUP, "b": "east", "capacity_mbps": 10}
    demand = {"id": MARKUP, "source": MARKUP, "task": {"cpu": 1, "rate_mbps": 5}}
    scenario = tmp_path / "scenario.json"
    scenario.write_text(
        json.dumps({"topology": {"nodes": [west, east], "links": [link]}, "demands": [demand]})
    )
    page = visit(serve("--scenario", str(scenario)).address)

    box = page.locator("#map").bounding_box()
    page.locator("#map").click(position={"x": box["width"] / 2, "y": (box["height"] - 36) / 2})
    expect(page.locator("#chosen h3")).to_have_text(MARKUP)
    expect(page.locator("#chosen .tiles")).to_contain_text("1lost")
    expect(page.locator("#chosen .action")).to_have_count(0)
    page.locator("#chosen .row").click()
    expect(page.locator("#chosen")).to_contain_text(f"from {MARKUP}")
    assert page.evaluate("window.broken") is None


def test_it_takes_a_token_as_the_password(serve, visit, tmp_path):
    (tmp_path / "tokens").write_text("reader 0123456789abcdef\n")
    server = serve("--scenario", CAMPUS, "--tokens", str(tmp_path / "tokens"))
    login = {"username": "me", "password": "0123456789abcdef"}
    page = visit(server.address, "#demand=robot-arm", http_credentials=login)
    expect(page.locator("#chosen")).to_contain_text('Its backup is on "south"')


def test_it_shows_ten_thousand_nodes(serve, visit, tmp_path):
    scenario = tmp_path / "metro.json"
    scenario.write_bytes(subprocess.check_output([XHAUL, "generate", "metro", "sites=9000", "count=1000"]))
    page = visit(serve("--scenario", str(scenario), "--time-limit", "0s").address)
    expect(page.locator("#census")).to_contain_text("10,269 nodes")
    page.get_by_role("searchbox").fill("hub7.1")
    page.keyboard.press("Enter")
    expect(page.locator("#chosen")).to_contain_text("If it failed")


def test_the_demo_can_be_cut_and_mended(visit):
    with subprocess.Popen(
        [XHAUL, "demo", "--web", "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            address = next(line for line in demo.stdout if "live map" in line).split("/")[2]
            page = visit(address, "#node=hub0.1")
            page.get_by_role("button", name="Cut it").click()
            expect(page.locator("#census")).to_contain_text("1 down")
            page.get_by_role("button", name="Mend it").click()
            expect(page.locator("#census")).to_contain_text("0 down")
        finally:
            demo.kill()
