"""Generated models against what OpenModelica 1.27 made of them; against_omc.py wrote that down."""

import json

import pytest

from tests.compilers.embedded.against_omc import ANSWERS, differences, own_answers

RECORDED = json.loads(ANSWERS.read_text())


@pytest.mark.parametrize("seed", RECORDED)
def test_every_value_is_openmodelicas(seed):
    assert differences(own_answers(int(seed)), RECORDED[seed]) == {}
