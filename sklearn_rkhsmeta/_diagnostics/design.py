"""The caution for a design that cannot give the indices, however well a model fits it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from .._inputs.laws import Law
from .._typing import Array, Group
from .aliases import aliased_effects
from .case import Case, clauses
from .caution import Caution
from .coverage import blind_spots, out_of_sight, scarce_levels, unexplored_pairs, unexplored_ranges


@dataclass(frozen=True, eq=False)
class Design:
    """What the runs cannot show, in words.

    `sweeps` and `aliases` hold under any law. `regions` describes empty parts of the law of one
    or two inputs. `blind` has for each input the open intervals in which no run lies.
    """

    sweeps: list[str]
    aliases: list[str]
    regions: dict[Group, str]
    blind: list[Array]

    @classmethod
    def of(cls, case: Case, swept: list[int]) -> "Design":
        """`swept` lists the inputs that move one at a time."""
        ranges = scarce_levels(case) | unexplored_ranges(case)
        regions: dict[Group, str] = {(a,): text for a, text in ranges.items()}
        sweep = "{} move one at a time, so no run shows how they act together"
        return cls(
            [sweep.format(case.names(swept))] if swept else [],
            [] if swept else aliased_effects(case),
            {**regions, **unexplored_pairs(case, {*ranges, *swept})},
            blind_spots(case),
        )

    def under(self, laws: Mapping[int, Law], names: Sequence[str]) -> "Design":
        """Judge the same runs with other laws for some inputs."""
        regions = {group: text for group, text in self.regions.items() if not laws.keys() & group}
        for a, law in laws.items():
            if share := out_of_sight(law, self.blind[a]):
                regions[a,] = f"{share:.0%} of the law of {names[a]} lies where no run does"
        return replace(self, regions=regions)


def design_caution(design: Design) -> Caution | None:
    parts = [each for each in (design.sweeps, [*design.regions.values()], design.aliases) if each]
    if not parts:
        return None
    remedy = "Add runs that fill the inputs' space, such as a Latin hypercube"
    if design.regions:
        remedy += ", or set input_distribution to what the runs do cover"
    elif design.aliases:
        remedy = "Add the missing fraction of the factorial, or runs that fill the inputs' space"
    text = (
        f"the design cannot settle the indices ({'; '.join(map(clauses, parts))}). A model that "
        f"fits every run may still have them wrong, and no validation score shows it. {remedy}."
    )
    return Caution(text, "design")
