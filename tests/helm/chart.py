"""Rendering the chart."""

import json
import subprocess
from pathlib import Path

import yaml

from tests.servers.local import program

HELM = Path(__file__).parents[2] / "helm"
CHART = HELM / "osmc"
EXAMPLES = {path.stem: yaml.safe_load(path.read_text()) for path in HELM.glob("examples/*.yaml")}


class RefusedError(Exception):
    """Helm refused the values."""


def render(values, release="osmc"):
    command = [program("helm"), "template", release, CHART, "--namespace=health", "--values=-"]
    done = subprocess.run(command, input=json.dumps(values), capture_output=True, text=True)
    if done.returncode:
        raise RefusedError(done.stderr)
    return done.stdout


def objects(values, release="osmc"):
    """Each rendered object, by its kind and name."""
    rendered = filter(None, yaml.safe_load_all(render(values, release)))
    return {(item["kind"], item["metadata"]["name"]): item for item in rendered}
