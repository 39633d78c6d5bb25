"""Compares the public Rust, Python and command-line interfaces with the snapshots beside this file.

Run it in an environment that holds the wheel. `--update` records additions. It refuses to drop or change a line,
because programs depend on what was released; if a changed line breaks nothing, edit the snapshot by hand.
"""

import dataclasses
import html
import inspect
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import tomogrid
import tomogrid.dask

FOLDER = Path(__file__).resolve().parent
ROOT = FOLDER.parents[1]
# The other automatic traits come and go with the compiler.
UNSTABLE_TRAITS = re.compile(r"\b(Freeze|Unpin|UnsafeUnpin|UnwindSafe|RefUnwindSafe|StructuralPartialEq) for")


def plain(markup: str) -> str:
    text = " ".join(html.unescape(re.sub(r"<[^>]+>", "", markup)).split())
    return text.replace("( ", "(").replace(", )", ")")


def rust() -> Iterator[str]:
    """Read from rustdoc's pages, since its JSON needs a nightly compiler."""
    command = ["cargo", "doc", "--quiet", "--locked", "--no-deps", "--workspace"]
    subprocess.run(command, cwd=ROOT, env={**os.environ, "RUSTDOCFLAGS": "-D warnings"}, check=True)
    for page in sorted((ROOT / "target/doc/tomogrid").glob("*.*.html")):
        kind, name, _ = page.name.split(".")
        own, _, traits = page.read_text().partition('id="trait-implementations"')
        if kind in ("fn", "type"):
            yield plain(re.findall(r'item-decl">(.*?)</pre>', own, re.S)[0])
            continue
        yield f"{kind} {name}{', non-exhaustive' * ('[non_exhaustive]' in own)}"
        own = re.split(r'id="(?:synthetic-implementations|foreign-impls|implementors)"', own)[0]
        members = r'<h[34] class="code-header">(?!impl)(.*?)</h[34]>|class="structfield .*?<code>(.*?)</code>'
        yield from (f"{name}: {plain(header + field)}" for header, field in re.findall(members, own, re.S))
        implemented = (traits or page.read_text()).partition('id="blanket-implementations"')[0]
        headers = map(plain, re.findall(r'<h3 class="code-header">(impl.*?)</h3>', implemented, re.S))
        yield from (header for header in headers if " for " in header and not UNSTABLE_TRAITS.search(header))


def python() -> Iterator[str]:
    for module in (tomogrid, tomogrid.dask):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isfunction(item) or dataclasses.is_dataclass(item):
                for place, parameter in enumerate(inspect.signature(getattr(module, name)).parameters.values()):
                    how = place if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else parameter.kind.name.lower()
                    yield f"{path}: {parameter.replace(annotation=parameter.empty)} ({how})"
    for options in (tomogrid.Options, tomogrid.ProjectorOptions):
        yield from (f"tomogrid.{options.__name__}: {name}" for name in options.__annotations__)


def command_line() -> Iterator[str]:
    def help_of(*command: str) -> str:
        call = [sys.executable, "-m", "tomogrid", *command, "--help"]
        return subprocess.run(call, capture_output=True, text=True, check=True).stdout

    for command in re.findall(r"^  ([a-z]+)  ", help_of(), re.M):
        if command != "help":
            text = help_of(command)
            usage = re.findall(r"Usage: (.*)", text)[0]
            # A command that takes many inputs takes one too.
            yield from (usage, usage.removesuffix("..."))
            flags = re.findall(r"^ {2,6}((?:-\w, )?--[\w-]+(?: <\S+>)?)", text, re.M)
            yield from (f"{command}: {flag}" for flag in flags)


def is_widened(old: str, lines: set[str]) -> bool:
    """Whether it is a flag that still takes all these words, and now others too."""
    flag, _, words = old.removesuffix(">").partition(" <")
    now = (line.removesuffix(">").partition(" <") for line in lines)
    return "|" in words and any(same == flag and set(words.split("|")) <= set(more.split("|")) for same, _, more in now)


def matches(name: str, lines: set[str], update: bool) -> bool:
    path = FOLDER / f"{name}.txt"
    recorded = set(path.read_text().splitlines()) if path.exists() else set()
    lines = lines | {line for line in recorded if is_widened(line, lines)}
    if update and recorded <= lines:
        path.write_text("".join(f"{line}\n" for line in sorted(lines)))
        return True
    for line in sorted(lines ^ recorded):
        print(f"{path.name}: {'not recorded; run with --update' if line in lines else 'gone'}: {line}")
    return lines == recorded


if __name__ == "__main__":
    interfaces = {"rust": rust(), "python": python(), "command-line": command_line()}
    sys.exit(not all([matches(name, set(lines), "--update" in sys.argv) for name, lines in interfaces.items()]))
