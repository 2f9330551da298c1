"""The cautions of a model of many outputs."""

from collections.abc import Sequence

import numpy as np

from .._diagnostics.case import listing
from .._diagnostics.caution import Caution
from .._diagnostics.fit import POOR_SCORE
from .._typing import Array

#: The indices of an output can be off by about the share of it that the components leave out.
_MOST_LEFT_OUT = 0.05


def constant_outputs(names: Sequence[str], variances: Array) -> list[Caution]:
    constant = [names[j] for j in np.flatnonzero(variances == 0).tolist()]
    text = f"the model is constant for {listing(constant)}, so every index there is zero."
    return [Caution(text, "constant")] if constant else []


def poorly_fitted_outputs(
    names: Sequence[str], validation_r2: Array | None, left_out: Array | None
) -> list[Caution]:
    """`left_out` has the share of each output's variance that the components miss."""
    remedy = ""
    if left_out is not None:
        remedy = (
            " A larger n_components may help, or standardize=True if these outputs vary little."
        )
    if validation_r2 is not None:
        poor = np.flatnonzero(validation_r2 < POOR_SCORE)
        finding = f"it explains less than {POOR_SCORE:.0%} of the held-out variation"
    else:
        poor = np.flatnonzero([] if left_out is None else left_out > _MOST_LEFT_OUT)
        finding = (
            f"the principal components leave out more than {_MOST_LEFT_OUT:.0%} of the variance"
        )
    listed = listing([names[j] for j in poor.tolist()])
    text = (
        f"the fit is poor for {listed}: {finding}. The indices share out the fitted part alone; "
        f"the rest is noise or was missed.{remedy}"
    )
    return [Caution(text, "poor_fit")] if len(poor) else []


def shared_cautions(
    labels: Sequence[str], cautions: Sequence[Sequence[Caution]], n_expected: int
) -> list[Caution]:
    """Merge the cautions of the fits called `labels`, but for those about the fit's quality.

    Each kind is told once, in the words of the first fit that has it. It names its fits unless
    `n_expected` of them, or more, have those very words.
    """
    merged = []
    for kind in dict.fromkeys(caution.kind for own in cautions for caution in own):
        if kind in ("constant", "poor_fit"):
            continue
        texts = {
            k: tuple(c for c in own if c.kind == kind)
            for k, own in enumerate(cautions)
            if any(c.kind == kind for c in own)
        }
        first, *others = texts
        is_general = sum(own == texts[first] for own in texts.values()) >= n_expected
        for text in texts[first]:
            if not is_general:
                text = Caution(f"for {labels[first]}, {text}", kind)
            if others and not is_general:
                like = listing([labels[k] for k in others])
                text = Caution(f"{text} A like caution holds for {like}.", kind)
            merged.append(text)
    return merged
