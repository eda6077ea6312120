import dataclasses

import numpy as np
import pytest

import oac_core as oac
from oac_core.scenario.arguments import make_scenario
from oac_core.scenario.conditions import Conditions

DEFAULTS = dict.fromkeys(["prior", "fading", "pre", "post", "impairments"])
DEFAULTS |= {"inputs": "independent", "seed": 0, "noise": "gaussian", "power": "mean"}


def with_pre(rng, rows):
    return rng.random((rows, 2))


@pytest.mark.parametrize(
    "changes, sentence",
    [
        ({}, "independent inputs, gaussian noise, no fading"),
        ({"inputs": with_pre, "noise": "cauchy"}, "inputs drawn by with_pre, cauchy noise, no fading"),
        (
            {"inputs": np.eye(2), "prior": "consensus", "pre": np.sqrt, "post": np.exp, "power": "peak"},
            "2 rows, gaussian noise, no fading, peak power, with a prior, with pre, with post",
        ),
        (
            {"inputs": oac.Correlated(0.1), "fading": oac.Fading(path_loss_db=[0, 3]), "impairments": with_pre},
            "Correlated(spread=0.1) inputs, gaussian noise, Fading(control='optimal', path_loss_db=(0.0, 3.0)), "
            "impairments drawn by with_pre",
        ),
    ],
)
def test_the_sentence_of_an_earlier_release_gives_back_its_facts(changes, sentence):
    facts = Conditions.of(make_scenario(oac.Problem("max", 4, 2), 10, **DEFAULTS | changes))
    assert str(facts) == sentence
    assert Conditions.migrate(sentence) == dataclasses.replace(facts, post_fingerprint=None)
