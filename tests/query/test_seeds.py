"""Each form of seeds gives the right answer, or a message that says how to write it."""

import networkx
import numpy as np
import pandas
import pytest

import mpippr

TABLE = pandas.DataFrame({"vertex": [17, 25, 39], "n": [3, 1, 2], "logFC": [0.5, 1.5, 1.0]})
VECTOR = (np.arange(39) % 13 == 7).astype(int)


@pytest.fixture(scope="module")
def result():
    return mpippr.compute(networkx.cycle_graph(40), estimator="merge", keep_graph=True)


@pytest.mark.parametrize("missing", ["error", "skip"])
@pytest.mark.parametrize(
    ("seeds", "remedy"),
    [
        (TABLE["vertex"], "tolist"),
        (TABLE["vertex"].astype(float), "tolist"),
        (TABLE[TABLE["n"] > 1]["vertex"].rename("member"), "tolist"),
        (TABLE.set_index("n")["vertex"], "tolist"),
        (pandas.Series([17, 25, 99]), "tolist"),
        (TABLE[["vertex"]], "tolist"),
        (TABLE["n"] > 1, "mask"),
        *((form(VECTOR), "vector > 0") for form in (np.array, list, np.bool_, np.float32)),
        (VECTOR[:, None], "vector > 0"),
        (VECTOR * 5, "vector > 0"),
        ([0, 1, 0], "vector > 0"),
        ([True], "vector > 0"),
        ([0.5, 0.0, 0.5], "vector > 0"),
        ([[17, 25], [3, 4]], "personalize_many"),
        (np.array([[17, 25], [3, 4]]), "personalize_many"),
        ([[17, 25, 39], [3]], "personalize_many"),
        ([{17, 25}, {3, 4}], "personalize_many"),
    ],
)
def test_a_doubtful_form_is_refused(result, seeds, remedy, missing):
    with pytest.raises(mpippr.InputError, match=remedy):
        result.personalize(seeds, missing=missing)


def test_a_series_of_weights_or_of_text_is_understood(result):
    weights = {17: 3, 25: 1, 39: 2}
    for seeds in (
        pandas.Series(weights),
        pandas.Series(weights, name="weight"),
        TABLE.set_index("vertex")["n"],
        pandas.Series([17, 17, 17, 25, 39, 39]).value_counts(),
        pandas.Series([weights.get(vertex, 0) for vertex in range(40)]),
    ):
        assert result.personalize(seeds) == result.personalize(weights)
    assert result.personalize(TABLE["vertex"].astype(str)) == result.personalize([17, 25, 39])


def test_masks_are_no_lists_of_targets_either(result):
    for keyword in ("targets", "exclude"):
        for mask in (VECTOR, VECTOR > 0):
            with pytest.raises(mpippr.InputError, match="mask"):
                result.top(0, missing="skip", **{keyword: mask})
    with pytest.raises(mpippr.InputError, match="mask"):
        result.top_many(VECTOR > 0, missing="skip")


def test_a_batch_takes_every_form_and_names_the_bad_set(result):
    sets = [[1, 2], {3: 1, 9: 4}, 5, [99], np.array([7, 99])]
    labels, scores = result.personalize_many(iter(sets), 4, missing="skip")
    for place in (0, 1, 2, 4):
        assert labels[place].tolist() == list(
            dict(result.personalize(sets[place], 4, missing="skip"))
        )
    assert not scores[3].any()
    assert result.personalize_many([], 4)[0].shape == (0, 4)
    with pytest.raises(mpippr.InputError, match=r"seed_sets\[3\]: '99'"):
        result.personalize_many(sets)
    with pytest.raises(mpippr.InputError, match="must be a list"):
        result.personalize_many({"first": [1, 2]})
