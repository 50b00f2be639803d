"""Run the tests against the lowest dependency versions that setup.cfg allows."""

import configparser
import subprocess
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
config = configparser.ConfigParser()
config.read(ROOT / "setup.cfg")
wanted = config["options"]["install_requires"] + config["options.extras_require"]["test"]
pins = [line.replace(">=", "==") for line in wanted.split()]

with tempfile.TemporaryDirectory() as folder:
    venv.create(folder, with_pip=True)
    python = Path(folder, "bin", "python")
    subprocess.run([python, "-m", "pip", "install", "--quiet", *pins, "-e", ROOT], check=True)
    subprocess.run([python, "-m", "pytest", "-q"], cwd=ROOT, check=True)
