"""Write reference.md from the public names and the registry: `python docs/reference.py`."""

import inspect
from pathlib import Path

import napari_deblur as nd
from napari_deblur.registry import lookup

PAGE = Path(__file__).with_suffix(".md")
HEADINGS = {
    "method": "Methods",
    "psf": "PSF models",
    "estimator": "PSF estimators",
    "pinv": "Pseudoinverse solvers",
    "gcd": "GCD solvers",
}
OPENING = """# Reference

`python docs/reference.py` writes this page from the code. `help(nd.restore)` and `napari-deblur methods NAME` give
the same in more detail.

## Public names

With `import napari_deblur as nd`. These, and what the manual's examples import, stay compatible between releases.
Everything else is internal. Lengths are in micrometres and wavelengths in nanometres.
"""


def row(*cells):
    return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"


def table(headings, rows):
    return "\n".join([row(*headings), row(*["---"] * len(headings)), *(row(*cells) for cells in rows)])


def public_objects():
    for name in nd.__all__:
        member = getattr(nd, name)
        if not inspect.ismodule(member):
            yield name, member
            continue
        yield from ((f"{name}.{inner}", getattr(member, inner)) for inner in member.__all__)


def call(name, member):
    if not inspect.isfunction(member):
        return f"`{name}`"
    parameters = inspect.signature(member).parameters.values()
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
    return f"`{name}{bare}`"


def allowed(option):
    low, high = option.range.minimum, option.range.maximum
    limits = [f"{sign} {limit:g}" for sign, limit in (("≥", low), ("≤", high)) if limit is not None]
    return ", ".join(filter(None, [*(f"`{choice}`" for choice in option.choices), *limits, option.unit]))


def default(option):
    return "required" if option.required else "automatic" if option.default is None else f"`{option.default}`"


def strategy_section(strategy):
    text = f"### `{strategy.name}`\n\n{strategy.summary}"
    if strategy.kind == "method" and not strategy.tileable:
        text += " It cannot be tiled."
    rows = [(f"`{o.name}`", default(o), allowed(o), o.description) for o in strategy.options.values()]
    return f"{text}\n\n{table(('option', 'default', 'values', 'meaning'), rows)}" if rows else text


def page():
    names = [(call(name, member), inspect.getdoc(member).split("\n\n")[0]) for name, member in public_objects()]
    parts = [OPENING.rstrip(), table(("name", "what it is"), names)]
    for kind, heading in HEADINGS.items():
        parts += [f"## {heading}", *(strategy_section(lookup(kind, name)) for name in nd.available(kind))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
