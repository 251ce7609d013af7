"""The README and docs/ are run as a reader would run them, each page in a fresh folder that holds problems/.

    ```yaml                     a whole spec, which must load
    ```LANGUAGE title="NAME"    saved as NAME; a YAML file must load too
    ```console                  its `$` lines are run; end one with `# exit N` to expect that code
    ```python                   run, in one namespace a page
    ```LANGUAGE fragment, ```sh not run

Printed figures are not compared, as they vary with the machine's arithmetic.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from markdown_it import MarkdownIt

from sbed.cli.main import COMMANDS, cli
from sbed.spec.load import load_problem
from sbed.spec.schema import json_schema

ROOT = Path(__file__).parent.parent
DOCS = sorted((ROOT / "docs").glob("*.md"))
every_page = pytest.mark.parametrize("page", [ROOT / "README.md", *DOCS], ids=lambda page: page.name)
ORDINARY_EXITS = {0, 3, 4, 5}


def tokens_of(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def run_command(line):
    expected = re.search(r"#\s*exit (\d+)", line)
    words = shlex.split(line, comments=True)
    if words[0] == "sbed" and not re.search(
        r"[|&;<>*$]", re.sub(r"'.*?'|\".*?\"", "", line)
    ):  # in this process, which has torch loaded
        result = CliRunner().invoke(cli, words[1:], catch_exceptions=False)
        code, output = result.exit_code, result.output
    else:
        done = subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, timeout=300)
        code, output = done.returncode, done.stdout + done.stderr
    assert code in ({int(expected[1])} if expected else ORDINARY_EXITS), f"$ {line}\n{output}"


def follow(page):
    namespace = {"__name__": "__main__"}
    for block in (token for token in tokens_of(page) if token.type == "fence"):
        language, _, remark = block.info.partition(" ")
        title = re.search(r'title="(.+?)"', remark)
        if "fragment" in remark.split():
            continue
        if title or language == "yaml":
            path = Path(title[1] if title else "untitled.yaml")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(block.content, encoding="utf-8")
            if language == "yaml":
                load_problem(path)
        elif language == "console":
            for line in re.findall(r"^\$ (.+)", block.content.replace("\\\n", " "), re.MULTILINE):
                run_command(line)
        elif language == "python":
            exec(compile("\n" * (block.map[0] + 1) + block.content, page, "exec"), namespace)


@every_page
def test_what_a_page_shows_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    follow(page)


@pytest.mark.parametrize(
    "block",
    [
        "yaml\nlimit_state: x",
        "console\n$ sbed check no.yaml",
        pytest.param("console\n$ false", marks=pytest.mark.posix),
    ],
)
def test_a_broken_example_is_noticed(block, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.md").write_text(f"```{block}\n```\n")
    with pytest.raises((AssertionError, ValueError)):
        follow(Path("page.md"))


def links_of(page):
    inline = [child for token in tokens_of(page) for child in token.children or ()]
    return [child.attrGet("href") or child.attrGet("src") for child in inline if child.type in ("link_open", "image")]


def anchors_of(page):
    tokens = tokens_of(page)
    headings = [tokens[index + 1].content for index, token in enumerate(tokens) if token.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_resolve(page):
    for link in (link for link in links_of(page) if "://" not in link):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


@every_page
def test_the_project_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:sbed|tests|benchmarks|problems)/[\w/.-]*)`", page.read_text(encoding="utf-8"))
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in DOCS} <= set(links_of(ROOT / "README.md"))


def keys_of(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from keys_of(part)


def test_the_manual_names_every_key():
    keys = set(keys_of(json_schema()))
    assert {"limit_state", "lengthscale", "timeout"} <= keys
    manual = "".join(page.read_text(encoding="utf-8") for page in DOCS)
    assert keys - set(re.findall(r"`(\w+)`", manual)) == set()


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_help_has_an_example(command):
    assert re.search(rf"Examples?:\n\s+sbed {command}", CliRunner().invoke(cli, [*command.split(), "--help"]).output)
