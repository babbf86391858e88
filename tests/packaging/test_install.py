"""The demo, from installs outside the checkout. The dependencies are this environment's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def demo_from(source, folder, *flags):
    target = folder / "installed"
    subprocess.run([*PIP, "install", *OFFLINE, "--no-compile", "--target", target, source], check=True)
    assert (target / "rolandic/web/static/dashboard.html").is_file()
    command = [target / "bin/rolandic", "demo", "--speed", "30", "--no-browser", *flags]
    environment = os.environ | {"PYTHONPATH": str(target), "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(target.glob("rolandic/service/__pycache__/*")), "the checkout ran in place of the install"
    return done


def test_a_wheel_runs_the_demo_on_physionet(data, tmp_path):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
    out = demo_from(next(tmp_path.glob("*.whl")), tmp_path, "--data", data / "physionet").stdout
    assert "14 of 15 trials right" in out or "15 of 15 trials right" in out
    assert "The page is at http://127.0.0.1:" in out


@pytest.mark.needs("git")
def test_a_git_url_runs_the_demo_with_no_data_and_no_network(tmp_path):
    shutil.copytree(ROOT / "rolandic", tmp_path / "repository/rolandic")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, tmp_path / "repository")
    git = ["git", "-C", tmp_path / "repository", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run([*git, *step], check=True)
    done = demo_from(f"git+{(tmp_path / 'repository').as_uri()}", tmp_path)
    assert "Using simulated EEG instead" in done.stderr
    assert "of 16 trials right on simulated EEG" in done.stdout
