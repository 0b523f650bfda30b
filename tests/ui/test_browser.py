"""The page in headless Chromium."""

import re

import pytest

MARKUP = "<img src=x onerror='window.ran=1'><b>bold</b>"


def text_in(tab, selector, text):
    tab.locator(selector, has_text=text).first.wait_for()


def test_an_empty_server_says_what_to_do_and_new_keys_appear(tab, ui, wire):
    tab.goto(ui.url)
    text_in(tab, "main", "No keys yet")
    wire("HLLADD", "visitors", "alice", "bob")
    tab.click("#keys a:has-text('visitors')")
    text_in(tab, "code", "HLLCOUNT visitors BOUNDS")
    assert tab.inner_text(".figure") == "2"
    wire("HLLADD", "visitors", "carol")
    text_in(tab, ".figure", "3")
    wire("DEL", "visitors")
    text_in(tab, "main", "There is no such key")


def test_keys_and_items_stay_text(tab, ui, wire):
    wire("TOPKADD", MARKUP, MARKUP)
    tab.goto(ui.url)
    tab.click("#keys a")
    text_in(tab, "h2", "Most frequent items")
    for selector in ("#keys .clip", "h1", ".bar .clip"):
        assert tab.inner_text(selector) == MARKUP
    assert tab.locator(".layout img, .layout b").count() == 0


def test_search_finds_a_key_among_many_and_items_can_be_asked_about(tab, ui, wire):
    wire.pipeline([("HLLADD", f"user:{n}", "x") for n in range(3000)])
    wire("CMSINCR", "page hits", "/home", 1234)
    tab.goto(ui.url)
    text_in(tab, "#found", "of 3,001 keys")
    wire("HLLADD", "one more", "x")
    text_in(tab, "#found", "of 3,002 keys")
    shown = tab.locator("#keys a").count()
    assert shown < 500
    tab.click("#more")
    tab.locator("#keys a").nth(shown).wait_for()
    tab.fill("#search", "ge hi")
    text_in(tab, "#found", "1 key found")
    tab.click("#keys a")
    tab.fill(".controls input", "/home")
    tab.keyboard.press("Enter")
    text_in(tab, ".bar", re.compile("/home.*1,234"))


@pytest.mark.parametrize("view", ["", "#key=ms"])
def test_nothing_overflows_a_narrow_screen(view, tab, ui, wire):
    wire("TDADD", "ms", *range(5000))
    wire("HLLADD", "long" * 100, "x")
    tab.set_viewport_size({"width": 360, "height": 740})
    tab.goto(ui.url + view)
    tab.wait_for_selector(".plot .scatterlayer", state="attached")
    text_in(tab, "#keys", "long")
    assert tab.evaluate("document.documentElement.scrollWidth") == 360


def test_a_lost_server_is_shown_until_it_is_back(tab, start_server, start_ui):
    server = start_server()
    server.wire()("HLLADD", "visitors", "alice")
    ui = start_ui(server)
    tab.goto(ui.url + "#key=visitors")
    text_in(tab, ".figure", "1")
    server.kill()
    text_in(tab, "#lost", "The server does not answer")
    assert tab.inner_text(".figure") == "1"
    start_server("--port", server.port).wire()("HLLADD", "visitors", "bob")
    tab.wait_for_selector("#lost", state="hidden")
    text_in(tab, ".figure", "2")
    ui.process.kill()
    text_in(tab, "#lost", "has stopped")


def test_a_roll_up_follows_the_range_and_the_group_that_are_picked(tab, ui, wire):
    wire("ROLLCREATE", "views", "hll", "EVERY", 3600)
    for hour in range(72):
        wire("ROLLADD", "views", MARKUP, 3600 * hour, hour, "/home", 3600 * hour, "alice")
    tab.goto(ui.url + "#key=views")
    text_in(tab, ".figure", re.compile("^73"))
    tab.click("button:text-is('Day')")
    text_in(tab, ".figure", re.compile("^25"))
    tab.click("a.bar:has-text('onerror')")
    text_in(tab, ".figure", re.compile("^24"))
    assert tab.input_value(".group input") == MARKUP
    assert tab.locator(".layout img, .layout b").count() == 0

    tab.locator("input[type=datetime-local]").first.fill("1970-01-02T00:00")
    text_in(tab, ".figure", re.compile("^48"))
    box = tab.locator(".nsewdrag").bounding_box()
    tab.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 50)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50, steps=3)
    tab.mouse.up()
    text_in(tab, ".figure", re.compile(r"^1[4-7]"))


def test_a_primary_shows_its_replica_and_a_replica_its_link(tab, start_server, start_ui):
    primary = start_server()
    replica = start_server("--replica-of", f"127.0.0.1:{primary.port}", folder="replica")
    tab.goto(start_ui(primary).url)
    text_in(tab, "tr", re.compile(f"{replica.port}onlinenothing"))
    tab.goto(start_ui(replica).url)
    text_in(tab, "dl", re.compile(f"{primary.port}linkup"))
    primary.kill()
    text_in(tab, ".bad", "down")
