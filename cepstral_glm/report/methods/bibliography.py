"""The references of ``references.toml``: as citations, as a list, as BibTeX and as a page."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from urllib.parse import quote

from ..latex.characters import literal
from ..wording import in_words

PAGE_COMMAND = (
    'python -c "from cepstral_glm.report.methods.bibliography import write_page; write_page()"'
)
PAGE_HEAD = f"""<!-- Made from cepstral_glm/report/methods/references.toml by: {PAGE_COMMAND} -->

# Bibliography

These are the main sources of the package's methods and example data. `res.methods()` lists those
that a fit used, and `res.methods().bibtex` has them as BibTeX.
"""
BIBTEX_FIELDS = ("journal", "booktitle", "editor", "school", "publisher", "volume", "pages", "year")


@dataclass(frozen=True)
class Reference:
    """An article, a chapter (with a ``booktitle``), a thesis (with a ``school``) or a book."""

    key: str
    section: str
    authors: Sequence[str]
    year: int
    title: str
    journal: str = ""
    booktitle: str = ""
    editor: str = ""
    school: str = ""
    publisher: str = ""
    volume: int | None = None
    pages: str = ""
    doi: str = ""
    data: Sequence[str] = ()

    @property
    def citation(self) -> str:
        """The authors and the year, as they stand in a sentence's parentheses."""
        names = in_words(self.authors) if len(self.authors) <= 2 else f"{self.authors[0]} et al."
        return f"{names.replace(' and others', ' et al.')}, {self.year}"

    def entry(self, markdown: bool = False) -> str:
        """Write the entry of a reference list."""

        def italic(text: str) -> str:
            return f"*{text}*" if markdown else text

        def link(doi: str) -> str:
            return f"[doi:{doi}](https://doi.org/{quote(doi)})" if markdown else f"doi:{doi}"

        title = self.title
        if self.journal:
            source = [italic(self.journal), self.volume, self.pages]
        elif self.booktitle:
            source = [f"In {self.editor} (ed.)", italic(self.booktitle), self.publisher, self.pages]
        elif self.school:
            title, source = italic(title), ["PhD thesis", self.school]
        else:
            title, source = italic(title), [self.publisher]
        names = in_words(self.authors).replace(" and others", " et al.")
        parts = [f"{names} ({self.year})", title, ", ".join(str(part) for part in source if part)]
        if self.doi:
            parts.append(link(self.doi))
        if self.data:
            host, doi = self.data
            parts.append(f"Data on {host}: {link(doi)}")
        return ". ".join(parts) + "."

    def bibtex(self) -> str:
        """Write the BibTeX entry."""
        if self.journal:
            kind = "article"
        elif self.booktitle:
            kind = "incollection"
        else:
            kind = "phdthesis" if self.school else "book"
        # Braces keep an institution's name in one piece, and a title's capitals.
        names = [f"{{{literal(name)}}}" if " " in name else literal(name) for name in self.authors]
        fields = {"author": " and ".join(names), "title": f"{{{literal(self.title)}}}"}
        for name in BIBTEX_FIELDS:
            if value := getattr(self, name):
                fields[name] = literal(str(value))
        if self.pages:
            fields["pages"] = self.pages.replace("\N{EN DASH}", "--")
        if self.doi:
            fields["doi"] = self.doi
        lines = [f"  {name} = {{{value}}}," for name, value in fields.items()]
        return "\n".join([f"@{kind}{{{self.key},", *lines, "}"])


def read_references() -> dict[str, Reference]:
    """Return all references by key, in the order of the file."""
    source = resources.files(__package__) / "references.toml"
    return {
        key: Reference(key, section, **fields)
        for section, entries in tomllib.loads(source.read_text(encoding="utf-8")).items()
        for key, fields in entries.items()
    }


class Citations:
    """Writes the citations of one paragraph, and remembers which references they need."""

    def __init__(self) -> None:
        self._known = read_references()
        self._keys: set[str] = set()

    def __call__(self, *keys: str) -> str:
        """Cite some references, as in "(Welch, 1967)"."""
        self._keys.update(keys)
        return f"({'; '.join(self._known[key].citation for key in keys)})"

    @property
    def references(self) -> list[Reference]:
        """Those that were cited, by author and year."""
        cited = [self._known[key] for key in self._keys]
        return sorted(cited, key=lambda reference: (list(reference.authors), reference.year))


def page() -> str:
    """Return the manual's bibliography, in Markdown."""
    lines, section = [PAGE_HEAD.rstrip()], None
    for reference in read_references().values():
        if reference.section != section:
            section = reference.section
            lines.append(f"\n## {section}\n")
        lines.append(f"- {reference.entry(markdown=True)}")
    return "\n".join(lines) + "\n"


def write_page() -> None:
    """Rewrite the manual's page. Run it from the root of the repository."""
    Path("docs/bibliography.md").write_text(page(), encoding="utf-8")
