"""The names of a start's files, and users' names as they may stand in source code."""

import dataclasses
import re
import shlex
import sys
import unicodedata
from pathlib import Path

from mcdisp.errors import InputError

SUFFIXES = {"c": ".c", "python": ".py"}  # of the source, by language


def in_comment(text: str) -> str:
    """One line that cannot end or open a comment, or form a trigraph."""
    printable = "".join(each if each.isprintable() else "_" for each in text)
    return re.sub(r"\*(?=/)|(?<=/)\*|\?(?=\?)|\\", "_", printable)


def identifier(text: str) -> str:
    """In capitals, digits and single underscores. It needs a prefix, as a digit may come first."""
    unaccented = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "_".join(re.findall("[A-Z0-9]+", "".join(unaccented).upper())) or "X"


@dataclasses.dataclass(frozen=True)
class FileNames:
    """A scenario, and the files of its software, which lie beside it."""

    scenario: Path
    language: str

    def __post_init__(self) -> None:
        if self.scenario.suffix.lower() in (*SUFFIXES.values(), ".h", ".so"):
            raise InputError(f"{self.scenario} is a name for the software; end it in .toml")

    def beside(self, suffix: str) -> Path:
        """Under the scenario's name, less what an #include or a command could not hold."""
        stem = re.sub(r"^-|[^\w .+-]", "_", self.scenario.stem)
        # In that folder, Python would import copy.py or copy.so in place of its own module.
        if stem in sys.stdlib_module_names or stem in ("mcdisp", "numpy", "jax"):
            stem += "_software"
        return self.scenario.parent / (stem + suffix)

    @property
    def source(self) -> Path:
        """The code, which is the user's to edit."""
        return self.beside(SUFFIXES[self.language])

    @property
    def header(self) -> Path:
        """For C."""
        return self.beside(".h")

    def commands(self) -> tuple[str, ...]:
        """Those that build the software and fly it."""
        scenario, source, library = map(_argument, (self.scenario, self.source, self.beside(".so")))
        if self.language == "python":
            return (f"mcdisp run {scenario} --software {source}",)
        build = f"cc -O2 -shared -fPIC -o {library} {source} -lm"
        return build, f"mcdisp run {scenario} --software {library}"

    def instructions(self) -> str:
        """The comment with which the source begins."""
        commands = FileNames(Path(self.scenario.name), self.language).commands()
        lines = [f"    {in_comment(command)}" for command in commands]
        if self.language == "python":
            lines = ["Flight software for mcdisp. In this folder, fly it with", "", *lines]
            return "".join(f"# {line}".rstrip() + "\n" for line in lines) + "\n"
        head = "/* Flight software for mcdisp. In this folder, build it and fly it with\n *\n"
        return head + "".join(f" * {line}\n" for line in lines) + " */\n\n"


def _argument(path: Path) -> str:
    return shlex.quote("./" * str(path).startswith("-") + str(path))
