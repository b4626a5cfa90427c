"""Headless Chromium, and the page as its reader sees it."""

from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from scripts import chromium
from tests.support import tool, wait_for


class Browser:
    def __init__(self, profile):
        self.driver = chromium.start(tool("chromium"), tool("chromedriver"), profile)
        self.run = self.driver.execute_script

    def open(self, address):
        self.driver.get("about:blank")
        self.complaints()
        self.driver.get(address)

    def resize(self, width, height=900):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Of the elements that are shown, read at one moment."""
        return self.run(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter(found => found.getClientRects().length).map(found => found.textContent)",
            selector,
        )

    def await_text(self, selector, text):
        def shown():
            return any(text in found for found in self.texts(selector))

        wait_for(shown, f"{text!r} in {selector}", 60)

    def await_window(self, window):
        wait_for(lambda: self.texts(f"#model[data-drawn='{window}']"), f"window {window}", 60)

    def drawn_window(self):
        return int(self.find("#model").get_attribute("data-drawn") or 0)

    def choose(self, key):
        wait_for(lambda: key in self.keys(), key, 60)
        Select(self.find("#key")).select_by_index(1 + self.keys().index(key))
        self.await_text("#model-title", f"{key}: ")

    def select(self, control, text):
        Select(self.find(control)).select_by_visible_text(text)

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def is_in_sight(self, selector):
        """Within the window, and under nothing else."""
        return self.run(
            "const found = document.querySelector(arguments[0]);"
            "const { left, top, height } = found.getBoundingClientRect();"
            "return [3, height - 3].every("
            "  (down) => found.contains(document.elementFromPoint(left + 8, top + down)))",
            selector,
        )

    def cut_off(self, selector):
        """The texts of those elements that are narrower than what they hold."""
        return self.run(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter(found => found.scrollWidth > found.clientWidth + 1).map(of => of.textContent)",
            selector,
        )

    def keys(self):
        """The first choice is the view of all models."""
        return self.run("return [...document.getElementById('key').options].map(o => o.text)")[1:]

    def search(self, text):
        self.find("#search").send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.BACKSPACE, text)

    def hover_text(self, plot, part):
        def hovered():
            target = self.find(f"{plot} {part}")
            self.run("arguments[0].scrollIntoView({block: 'center'})", target)
            pointer = ActionChains(self.driver, duration=0).move_to_element(target)
            pointer.move_by_offset(1, 0).perform()
            return self.texts(f"{plot} .hovertext .line")

        return wait_for(hovered, f"a hover label on {plot}", 20)

    def plotted(self, plot, trace, field):
        script = "return document.querySelector(arguments[0]).data[arguments[1]][arguments[2]]"
        return self.run(script, plot, trace, field)

    def complaints(self):
        """Errors, warnings and policy violations since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def close(self):
        self.driver.quit()
