"""What the HTML reports share."""

import base64
from html import escape

from speechkit.io.text.layout import visible

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; }
h2 { font-size: 1.2rem; margin-top: 2.5rem; }
.synthetic { background: #fff1e5; border-left: 4px solid #b03000; padding: .4rem .8rem; font-weight: 600; }
.scroll { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
caption { text-align: left; color: #555; }
th, td { padding: .3rem .8rem; text-align: right; vertical-align: baseline; border-bottom: 1px solid #ddd; }
td { white-space: nowrap; }
thead th { border-bottom: 2px solid #1c1c1c; vertical-align: bottom; }
.label { text-align: left; }
small { display: block; font-size: .75rem; color: #555; }
img { display: block; width: 100%; max-width: 50rem; margin: 1rem 0; }
.note, footer { color: #555; font-size: .9rem; }
footer { margin-top: 3rem; border-top: 1px solid #ddd; padding-top: .5rem; }
"""


def page_start(title: str, style: str = "") -> str:
    """The start of an HTML page, up to and including its heading. `style` is any further CSS."""
    title = escape(visible(title))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}{style}</style>\n</head>\n<body>\n<h1>{title}</h1>"
    )


def embedded_image(png: bytes, description: str) -> str:
    """An HTML <img> element that holds `png` as a data URL, with `description` as its alternative text."""
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
