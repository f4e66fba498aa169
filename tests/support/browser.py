import shutil

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def launch(playwright):
    """The system's own Chromium."""
    return playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
