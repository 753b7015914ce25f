import doctest
import inspect
import re

import mpippr


def test_the_help_of_compute_explains_every_keyword_and_its_example_runs():
    text = inspect.getdoc(mpippr.compute)
    entries = re.findall(r"^([a-z_, ]+?)(?: : .*)?\n    \S", text, re.MULTILINE)
    assert ", ".join(entries).split(", ") == list(inspect.signature(mpippr.compute).parameters)
    example = doctest.DocTestParser().get_doctest(text, {"mpippr": mpippr}, "compute", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 2)
