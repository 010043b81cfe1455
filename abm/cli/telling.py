"""The opening of a report, as a command prints it."""

from abm.cli import terminal
from abm.report.page import Page
from abm.report.terms import Glossary


def tell(page: Page) -> Glossary:
    """Print a page's title and findings. The result knows which terms they have explained."""
    glossary = Glossary(page.terms)
    terminal.say(page.title, "bold")
    terminal.say(page.subtitle, "dim")
    for note in page.synthetic_note():
        terminal.say(note, "cyan")
    terminal.say()
    for finding in page.findings[: page.opening]:
        terminal.say(glossary.explained(finding))
    for finding in page.findings[page.opening :]:
        terminal.say(f"- {glossary.explained(finding)}")
    terminal.say()
    return glossary
