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

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
OFFLINE = ["background-networking", "component-update", "sync", "quic"]


@pytest.fixture(scope="module")
def lab_address(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("lab")
    shutil.copytree(NOTEBOOKS, tmp_path, dirs_exist_ok=True)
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
        yield lambda name: f"{found[1]}/workspaces/{name}/tree/{name}.ipynb{found[2]}"
    finally:
        server.terminate()
        server.wait(60)


@pytest.fixture
def run_notebook(lab_address):
    """Opens a notebook in a browser, runs it, and returns its sliders and picture."""
    playwright.expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=[f"--disable-{name}" for name in OFFLINE])
        # Tall enough for the whole notebook, because JupyterLab renders only the cells in view.
        page = browser.new_page(viewport={"width": 1300, "height": 12_000})
        page.set_default_timeout(120_000)

        def run(name):
            page.goto(lab_address(name))
            page.wait_for_function(
                "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
            )
            page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
            explorer = page.locator(".widget-vbox")
            playwright.expect(explorer.locator("img")).to_be_visible()
            return explorer

        yield run
        assert page.locator("[data-mime-type='application/vnd.jupyter.stderr'], .jp-RenderedError").count() == 0
        assert "Error" not in page.locator(".widget-vbox").inner_text()
        browser.close()


def move(explorer, name, steps, expected):
    """Move a slider step by step, and return the picture that is then shown."""
    picture = explorer.locator("img")
    slider = explorer.locator(".widget-slider", has=explorer.page.get_by_text(name, exact=True))
    for _ in range(abs(steps)):
        before = picture.get_attribute("src")
        slider.locator(".noUi-handle").press("ArrowRight" if steps > 0 else "ArrowLeft")
        assert picture.is_visible()  # the old one stays while the new one is computed
        playwright.expect(picture).not_to_have_attribute("src", before)
    playwright.expect(slider.locator(".widget-readout")).to_have_text(expected)
    explorer.page.wait_for_function("image => image.complete && image.naturalWidth", arg=picture.element_handle())
    return picture.screenshot()


@pytest.mark.slow
def test_moving_K_and_then_p_changes_the_picture(run_notebook):
    explorer = run_notebook("03_pyramid_sampling")
    assert len({move(explorer, "K", 0, "2"), move(explorer, "K", 4, "6"), move(explorer, "p", 1, "2")}) == 3


@pytest.mark.slow
def test_a_design_follows_its_slider_and_offers_the_full_search(run_notebook):
    explorer = run_notebook("00_quick_start")
    at_4 = move(explorer, "q", 0, "4")
    at_3 = move(explorer, "q", -1, "3")
    assert at_3 != at_4 == move(explorer, "q", 1, "4")
    playwright.expect(explorer).to_contain_text("Quick design")
    explorer.get_by_role("button", name="Full search").click()
    playwright.expect(explorer).not_to_contain_text(re.compile("Quick design|Working"))
    assert explorer.locator("img").is_visible()
