"""`Conditions`: the facts of a scenario that a tuned design remembers, and the sentence that states them."""

import re
from dataclasses import dataclass
from typing import Self

from ..mac.inputs import NAMED_MODELS, Model
from .fingerprint import Fingerprint, post_fingerprint
from .scenario import Scenario


@dataclass(frozen=True)
class Conditions:
    """The readings and the channel that a design was tuned for, as plain data.

    `inputs` is the name of a model, "independent" or "consensus", or else a description of the readings. `fading` and
    `impairments` are descriptions too, or None if there were none. `noise` is None if it is not known.
    """

    inputs: str
    noise: str | None
    fading: str | None = None
    power: str = "mean"
    impairments: str | None = None
    has_prior: bool = False
    has_pre: bool = False
    has_post: bool = False
    post_fingerprint: Fingerprint | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Return the conditions of a `scenario`."""
        model = scenario.channel
        inputs = str(scenario.inputs)
        if isinstance(scenario.inputs, Model) and isinstance(scenario.inputs.kind, str):
            inputs = scenario.inputs.kind
        impairments = None
        if callable(model.impairments):
            impairments = f"impairments drawn by {getattr(model.impairments, '__name__', 'a function')}"
        elif model.impairments:
            impairments = str(model.impairments)
        return cls(
            inputs=inputs,
            noise=model.noise.name,
            fading=str(model.fading) if model.fading else None,
            power=model.power,
            impairments=impairments,
            has_prior=scenario.given_prior is not None,
            has_pre=scenario.task.pre is not None,
            has_post=scenario.task.post is not None,
            post_fingerprint=post_fingerprint(scenario.task.problem, scenario.task.post),
        )

    @classmethod
    def migrate(cls, sentence: str) -> Self:
        """Recover the conditions of a design of release 1.2.0 or earlier, which kept only their `sentence`."""
        # The clauses are separated by the commas that stand outside all brackets, of which there are two levels.
        clauses = [clause.strip() for clause in re.findall(r"(?:[^,(]|\((?:[^()]|\([^()]*\))*\))+", sentence)]

        def find(pattern: str) -> str | None:
            return next((clause for clause in clauses if re.match(pattern, clause)), None)

        noise = find(r"\w+ noise$")
        return cls(
            inputs=next((name for name in NAMED_MODELS if sentence.startswith(name)), "".join(clauses[:1])),
            noise=noise and noise.removesuffix(" noise"),
            fading=find("Fading|Rayleigh"),
            power="peak" if "peak power" in clauses else "mean",
            impairments=find("[Ii]mpairments"),
            has_prior="with a prior" in clauses,
            has_pre="with pre" in clauses,
            has_post="with post" in clauses,
        )

    @property
    def is_awgn(self) -> bool:
        """Whether the symbols simply added up, in Gaussian noise."""
        return self.noise == "gaussian" and not (self.fading or self.impairments)

    def __str__(self) -> str:
        clauses = [
            f"{self.inputs} inputs" if self.inputs in NAMED_MODELS else self.inputs,
            f"{self.noise} noise",
            self.fading or "no fading",
            self.power == "peak" and "peak power",
            self.impairments,
            self.has_prior and "with a prior",
            self.has_pre and "with pre",
            self.has_post and "with post",
        ]
        return ", ".join(clause for clause in clauses if clause)
