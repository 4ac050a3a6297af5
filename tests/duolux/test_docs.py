"""The manual's commands and examples run, and it names every key, option and link truly."""

import re
import shlex
import shutil
from dataclasses import fields

import numpy as np
import pytest
import typer

from duolux import __all__ as public_names
from duolux.cli import app
from duolux.console.controls import Change
from duolux.outputs.video import VideoOutput
from duolux.rigs.rigfile import RigConfig
from duolux.storage.yamltext import parse
from pipeline.options import Options
from tests.calibration.test_board import film, poses
from tests.calibration.test_sensors import SHAPE, expose
from tests.processes import ROOT, SIMULATED
from tests.scenes import mosaic, panning_pair, save

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    """The files that the manual's commands name."""
    folder = tmp_path_factory.mktemp("docs")
    shutil.copy(SIMULATED, folder / "rig.yaml")
    film(folder / "boards", poses(5))
    for role in ("mono", "color"):
        video = VideoOutput(folder / f"{role}.mkv")
        for index in range(3):
            pixels = getattr(panning_pair(index)[0], role).data
            save(folder / role / f"{index}.png", pixels)
            video.add(np.atleast_3d(pixels) * np.ones(3, np.uint8), index * 10**8)
            for name, light in (("dark", 0.0), ("flat", 0.3)):
                save(folder / name / role / f"{index}.png", expose(np.full(SHAPE, light), role, index))
        video.close()
        save(folder / f"{role}.png", pixels)
        (pixels if role == "mono" else mosaic(pixels)).tofile(folder / f"{role}.raw")
    return folder


@each_page
def test_examples_work(page, footage, duolux, tmp_path, monkeypatch):
    monkeypatch.setattr("duolux.rigs.checking.timing.RATE_S", 0.9)
    monkeypatch.chdir(shutil.copytree(footage, tmp_path / "work"))
    for kind, block in re.findall(r"^```(.*?)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        if kind == "python":
            exec(block, {})
        elif kind == "yaml":
            parse(block, page, RigConfig)
        for words in (
            shlex.split(line.partition(" | ")[0], comments=True)[1:]
            for line in block.splitlines()
            if line.startswith("duolux ")
        ):
            if kind == "sh":
                code, text = duolux(*words, *["--frames", 2] * (words[0] == "demo"))
                assert code == 0, f"{words}: {text}"
            else:
                command = typer.main.get_command(app)
                while hasattr(command, "commands"):
                    command = command.commands[words.pop(0)]
                command.make_context("duolux", words)


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        text = target.read_text(encoding="utf-8").lower().replace("`", "") if anchor else ""
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in text


def test_the_references_are_complete():
    sections = [
        field.annotation for field in RigConfig.model_fields.values() if hasattr(field.annotation, "model_fields")
    ]
    for name, keys in {
        "config": [key for section in sections for key in section.model_fields],
        "api": [field.name for field in fields(Options)] + public_names,
        "console": Change.model_fields,
    }.items():
        text = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
        assert [key for key in keys if f"`{key}`" not in text] == []
