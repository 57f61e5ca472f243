"""Equations as SVG, typeset when the site is built, so that a reader needs no script or font."""

from html import escape

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

SIZE_PX = 18


def _typeset(translator: HTML5Translator, node: nodes.Element) -> None:
    source, is_inline = " ".join(node.astext().split()), isinstance(node, nodes.math)
    equation = ziamath.Latex(source, size=SIZE_PX, inline=is_inline, color="currentColor")
    svg = equation.svg().replace(
        "<svg ", f'<svg style="vertical-align: {equation.getyofst():.1f}px" ', 1
    )
    tag = "span" if is_inline else "div"
    translator.body.append(
        f'<{tag} class="math" role="img" aria-label="{escape(source)}">{svg}</{tag}>'
    )
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the renderer `svg`."""
    ziamath.config.svg2 = False  # each glyph as a path, so that no two equations share an id
    app.add_html_math_renderer("svg", (_typeset, None), (_typeset, None))
    return {"parallel_read_safe": True}
