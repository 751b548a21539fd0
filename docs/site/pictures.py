"""Link each picture to itself, so that a reader with a small screen can open it at full size."""

import re


def on_page_content(page_html: str, **_: object) -> str:
    return re.sub(r'<img [^>]*src="([^"]+)"[^>]*>', r'<a class="picture" href="\1">\g<0></a>', page_html)
