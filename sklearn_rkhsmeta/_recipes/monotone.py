"""The last step of a learned fit with ``monotonic_cst``: constrain it, and score it again."""

from collections.abc import Mapping
from dataclasses import replace

from .._diagnostics.case import listing
from .._diagnostics.caution import Caution
from .._expansion import Expansion
from .._inputs.study import Study
from .._learning.monotone.denial import denied_inputs
from .._learning.monotone.projection import monotone_expansion
from .._learning.posterior.base import Posterior
from .._search.choice import Choice
from .._search.grid import GridSearch, mean_deviance
from .._solver.working_set import Penalty


def constrained(
    choice: Choice,
    signs: Mapping[int, int],
    study: Study,
    posterior: Posterior,
    most_groups: int | None,
) -> Choice:
    """Return the choice with the nearest monotone expansion. Its penalty stays as it was."""
    free, runs, response = choice.fit.expansion, choice.criterion.runs, choice.search.response
    if not free.groups:
        return choice
    expansion = monotone_expansion(
        free, signs, study.inputs, runs, response.loss, posterior.resolution, most_groups
    )
    if expansion is free:
        return choice
    before, after = (mean_deviance(response, f.predict(runs.X), runs) for f in (free, expansion))
    objective = choice.fit.objective + response.loss.factor * (after - before)
    fit = replace(choice.fit, expansion=expansion, objective=objective)
    return replace(choice, fit=fit, search=_rescored(choice.search, choice.best, free, expansion))


def constraint_cautions(
    free: Expansion, signs: Mapping[int, int], study: Study, posterior: Posterior
) -> tuple[Caution, ...]:
    names = study.inputs.names
    found = [
        f"{'falls' if signs[a] > 0 else 'rises'} with {names[a]}"
        for a in denied_inputs(free, signs, posterior, study.runs)
    ]
    text = (
        f"the rows deny monotonic_cst: beyond chance, the response somewhere {listing(found)}. "
        "The model keeps to the constraint, so it fits worse there and its indices miss that "
        "effect. Check the sign, or look for a cause that is not among the columns."
    )
    return (Caution(text, "constraint"),) if found else ()


def _rescored(search: GridSearch, best: Penalty, free: Expansion, new: Expansion) -> GridSearch:
    """Move the held-out predictions at the `best` penalty as the constraint moved the fit.

    The scores that chose that penalty stay those of the unconstrained fits.
    """
    trials = []
    for (_, test), trial in zip(search.holdout.splits, search.trials[best], strict=True):
        rows = search.holdout.runs.take(test)
        moved = trial.predictions + new.predict(rows.X) - free.predict(rows.X)
        before, after = (
            mean_deviance(search.response, f, rows) for f in (trial.predictions, moved)
        )
        explained = 1 - (1 - trial.explained) * after / (before or 1.0)
        trials.append(replace(trial, predictions=moved, explained=explained))
    return replace(search, trials=search.trials | {best: trials})
