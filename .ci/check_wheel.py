"""Build a wheel from the sdist, install it outside the checkout, and run the README's example."""

import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
readme = (ROOT / "README.md").read_text()
example, shown = (
    re.findall(rf"```{kind}\n(.*?)```", readme, re.S)[0] for kind in ("python", "text")
)

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "build", "-q", "--outdir", folder, ROOT], check=True)
    (wheel,) = Path(folder).glob("*.whl")
    venv.create(Path(folder, "env"), with_pip=True)
    python = Path(folder, "env", "bin", "python")
    subprocess.run([python, "-m", "pip", "install", "--quiet", wheel], check=True)
    typed = (
        "import importlib.resources as r; assert (r.files('cepstral_glm') / 'py.typed').is_file()"
    )
    printed = subprocess.check_output(
        [python, "-c", f"{typed}\n{example}"],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg"},
        text=True,
    )
if printed.strip() != shown.strip():
    sys.exit(f"The README's example prints something else than the README shows:\n{printed}")
print(f"{wheel.name} installs, and runs the README's example.")
