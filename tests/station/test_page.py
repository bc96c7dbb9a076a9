"""The web page, in headless Chromium."""

import re

import pytest
from playwright.async_api import async_playwright, expect

from tests.helpers import tool
from tests.live import PASSWORD, relay, started

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture
async def page(bridge):
    """The bridge's namespace has no way out, so the page can only use what the relay serves."""
    async with async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=tool("chromium"), args=QUIET)
        page, errors = await browser.new_page(), []
        page.on("pageerror", errors.append)
        expect.set_options(timeout=30_000)
        yield page
        await browser.close()
    assert not errors


async def test_a_visitor_applies_a_fault_and_sees_it_cleared(page):
    async with started("demo", "--web", "--http=0") as demo:
        await page.goto(re.search(r"http\S+", (await demo.process.stdout.readline()).decode())[0])
        await expect(page.locator('[data-position="closed"]')).to_have_count(2)
        await expect(page.get_by_role("status").first).to_have_text("Protecting")
        await page.get_by_text("BCG", exact=True).click()
        await page.get_by_label("Place").fill("75")
        await page.get_by_role("button", name="Apply fault").click()
        await expect(page.locator('[data-position="open"]')).to_have_count(2)
        await expect(page.locator("#verdict")).to_contain_text(re.compile("BCG forward.*Tripped"))
        await expect(page.locator("#race")).to_contain_text("87L-percent")
        async with page.expect_download() as download:
            await page.get_by_text("COMTRADE .cfg").click()
        assert b",2013" in (await (await download.value).path()).read_bytes()

        await page.set_viewport_size({"width": 390, "height": 800})
        await page.wait_for_function("() => document.documentElement.scrollWidth <= 390")


async def test_a_relay_s_own_page_keeps_names_as_text_and_changes_a_setting(page, scd):
    name = "<img src=x onerror=alert(1)>"
    scd.write_text(scd.read_text().replace('smvID="MU_M"', f'smvID="{name.replace("<", "&lt;")}"'))
    async with relay(scd, "M", "--http=0", VIED_PASSWORD=PASSWORD) as m:
        await page.goto(m.serves("HTTP"))
        await expect(page.locator(".subscriptions")).to_contain_text(name)
        await expect(page.locator("img")).to_have_count(0)
        await page.get_by_text("Settings").click()
        await expect(page.get_by_label("Setting", exact=True)).to_contain_text("21-z2.delay_ms")
        option = page.locator("option", has_text="21-z2.delay_ms")
        await page.get_by_label("Setting", exact=True).select_option(
            label=await option.text_content()
        )
        await page.get_by_label("Value").fill("450")
        await page.get_by_label("Password").fill(PASSWORD)
        await page.get_by_role("button", name="Change").click()
        await m.until("setting", new="450")


async def test_a_visitor_sees_one_pole_open_and_reclose(page):
    async with started("demo", "--web", "--http=0") as demo:
        await page.goto(re.search(r"http\S+", (await demo.process.stdout.readline()).decode())[0])
        await expect(page.locator('[data-pole$=" closed"]')).to_have_count(6)
        await expect(page.get_by_role("status").first).to_have_text("Protecting")
        await page.get_by_text("BG", exact=True).click()
        await page.get_by_role("button", name="Transient arc").click()
        await page.wait_for_function(
            """() => document.querySelectorAll('[data-pole$="B open"]').length == 2
                && document.querySelectorAll('[data-pole$=" closed"]').length == 4"""
        )
        await expect(page.locator("#events")).to_contain_text("79 for M_CB: successful")
        await expect(page.locator('[data-pole$=" closed"]')).to_have_count(6)
