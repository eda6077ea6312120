import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
if not CHROMIUM:
    pytest.skip("no Chromium on PATH, so the sliders are not tested in a browser", allow_module_level=True)
playwright = pytest.importorskip("playwright.sync_api")

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "03_pyramid_sampling.ipynb"
OFFLINE = ["background-networking", "component-update", "sync", "quic"]


@pytest.fixture
def lab_address(tmp_path):
    shutil.copy(NOTEBOOK, tmp_path)
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR"]
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1", "--allow-root"]
    command += ["--LabApp.expose_app_in_browser=True", "--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    log = tmp_path / "lab.log"
    with log.open("w") as output:
        environment = os.environ | {name: str(tmp_path / name) for name in folders}
        server = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + 90
        while not (found := re.search(r"(http://127\.0\.0\.1:\d+/lab)(\?token=\w+)\s", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield f"{found[1]}/tree/{NOTEBOOK.name}{found[2]}"
    finally:
        server.terminate()
        server.wait(60)


def test_moving_K_and_then_p_changes_the_picture(lab_address, tmp_path):
    playwright.expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=[f"--disable-{name}" for name in OFFLINE])
        # Tall enough for the whole notebook, because JupyterLab renders only the cells in view.
        page = browser.new_page(viewport={"width": 1300, "height": 9000})
        page.set_default_timeout(120_000)
        page.goto(lab_address)
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
        )
        page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
        explorer = page.locator(".widget-vbox")
        picture = explorer.locator("img")

        def move(name, steps, expected):
            slider = explorer.locator(".widget-slider", has=page.get_by_text(name, exact=True))
            for _ in range(steps):
                before = picture.get_attribute("src")
                slider.locator(".noUi-handle").press("ArrowRight")
                playwright.expect(picture).not_to_have_attribute("src", before)
            playwright.expect(slider.locator(".widget-readout")).to_have_text(expected)
            page.wait_for_function("image => image.complete && image.naturalWidth", arg=picture.element_handle())
            explorer.screenshot(path=tmp_path / f"after_{name}_{steps}.png")
            return picture.screenshot()

        playwright.expect(picture).to_be_visible()
        pictures = [move("K", 0, "2"), move("K", 4, "6"), move("p", 1, "2")]
        assert len(set(pictures)) == 3
        assert page.locator("[data-mime-type='application/vnd.jupyter.stderr'], .jp-RenderedError").count() == 0
        assert "Error" not in explorer.inner_text()
        browser.close()
