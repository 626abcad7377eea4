"""A Selenium page object for the status page."""
import math

from . import wait_until

DESKTOP, PHONE = (1280, 800), (390, 844)


class Page:
    def __init__(self, driver, relay, size=DESKTOP):
        self.driver, self.relay, phone = driver, relay, size == PHONE
        driver.get("about:blank")
        driver.get_log("browser")
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": phone})
        driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled",
                               {"enabled": phone, "maxTouchPoints": 2})
        driver.get(f"http://{relay.admin}/")
        self.map = self.find_element("#map")
        self.wait_for_text("#facts", "pemead")

    def run_script(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def find_element(self, selector):
        return self.driver.find_element("css selector", selector)

    def get_text(self, selector):
        return self.run_script("return document.querySelector(arguments[0])?.innerText ?? ''",
                               selector)

    def get_badges(self):
        return [text for text in self.get_text("#pills").splitlines() if text.strip()]

    def poll(self):
        """Makes the page refresh now, by firing visibilitychange."""
        self.run_script("document.dispatchEvent(new Event('visibilitychange'))")

    def wait_for_text(self, selector, text):
        wait_until(lambda: text in self.get_text(selector) or self.poll(), f"{text} in {selector}")

    def wait_for_map(self):
        wait_until(lambda: self.map.get_attribute("aria-busy") == "false", "the map")

    def type_text(self, selector, text):
        self.find_element(selector).clear()
        self.find_element(selector).send_keys(text)

    def scroll_to(self, selector):
        self.run_script("document.querySelector(arguments[0]).scrollIntoView({block: 'center'})",
                        selector)

    def is_visible(self, selector):
        """Returns whether the element is entirely in the viewport and not covered."""
        return self.run_script("""
            const node = document.querySelector(arguments[0]), box = node.getBoundingClientRect();
            const y = (box.top + box.bottom) / 2;
            return box.height > 0 && box.top >= 0 && box.bottom <= innerHeight &&
                [box.left + 4, box.right - 4].every(
                    (x) => node.contains(document.elementFromPoint(x, y)));""", selector)

    def save_screenshot(self, name):
        """Saves `name`.png in the relay's directory, for manual inspection."""
        self.driver.save_screenshot(str(self.relay.directory / f"{name}.png"))

    def touch(self, *frames):
        """Performs a gesture. Each frame has each finger's pixel offset from the map's centre."""
        x, y = self.run_script("""const box = arguments[0].getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2]""", self.map)
        kinds = ["touchStart"] + ["touchMove"] * (len(frames) - 1) + ["touchEnd"]
        for kind, fingers in zip(kinds, [*frames, []]):
            self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [
                {"x": x + right, "y": y + down, "id": number}
                for number, (right, down) in enumerate(fingers)]})

    def capture_explanation(self, action):
        """Runs `action`, and returns the [lat, lon] and the peer that the page then shows."""
        def count_explanations():
            return self.run_script("return window.explanations")
        self.run_script("""
            if (window.explanations === undefined)
                document.getElementById("answer").scrollIntoView = function (how) {
                    window.explanations++;
                    Element.prototype.scrollIntoView.call(this, how);
                };
            window.explanations = 0;""")
        action()
        wait_until(count_explanations, "an explanation")
        position = self.find_element("#position").get_property("value")
        return [float(token) for token in position.split(",")], self.get_text("#route-result")

    def move_pointer(self, x, y):
        """Returns an action chain that moves the pointer to (`x`, `y`) from the map's centre."""
        from selenium.webdriver import ActionChains
        return ActionChains(self.driver, 0).move_to_element_with_offset(self.map, x, y)

    def click(self, x, y):
        return self.capture_explanation(self.move_pointer(x, y).click().perform)

    def locate_pixel(self, location):
        """Returns the Mercator pixel offset of `location`. Two clicks measure the scale."""
        def project_latitude(latitude):
            return math.degrees(math.asinh(math.tan(math.radians(latitude))))
        middle, east = self.click(0, 0)[0], self.click(100, 0)[0]
        scale = 100 / (east[1] - middle[1])
        return (round((location[1] - middle[1]) * scale),
                round((project_latitude(middle[0]) - project_latitude(location[0])) * scale))

    def get_pixel_color(self, x, y):
        return self.run_script("""
            const [map, x, y] = arguments;
            return [...map.getContext("2d")
                .getImageData(map.width / 2 + x, map.height / 2 + y, 1, 1).data];""",
                               self.map, x, y)

    def get_swatch_color(self, row):
        return self.run_script("""
            const pen = document.createElement("canvas").getContext("2d");
            pen.fillStyle = getComputedStyle(arguments[0], "::before").backgroundColor;
            pen.fillRect(0, 0, 1, 1);
            return [...pen.getImageData(0, 0, 1, 1).data];""",
                               self.find_element(f"#peers tr:nth-child({row}) .swatch"))

    def assert_no_errors(self):
        assert [line for line in self.driver.get_log("browser") if line["level"] == "SEVERE"] == []
