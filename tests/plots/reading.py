"""Reading a picture back."""


def drawn(ax, kind):
    """Return x and y of each curve of this kind: "exact" or "approximation"."""
    return [line.get_xydata().T for line in ax.lines if line.get_label() == f"_{kind}"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
