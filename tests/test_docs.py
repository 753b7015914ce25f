import re
from pathlib import Path

import networkx

from mpippr.cli.flags import build_parser

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def outputs(name, capsys):
    for code in re.findall(r"```python\n(.*?)```", PAGES[ROOT / "docs" / name], re.DOTALL):
        exec(code, {})
        yield capsys.readouterr().out


def test_recipes(capsys):
    friends, pairs, community, items, fresh, learning = outputs("recipes.md", capsys)
    assert friends == "0.47\n"
    stored, pushed = map(float, re.findall(r"0\.\d+", pairs))
    assert pushed > stored > 0.5
    assert int(community.split()[0]) > 17 / 2
    assert float(community.split()[-1]) < 0.05
    assert items == "[3, 4]\n"
    assert fresh == "['Brazil', 'Dune']\n0 [1, 2, 3, 4]\n"
    assert learning == "(1000, 16) True\n"


def test_the_graph_learning_recipe_needs_its_flip(capsys):
    code = re.findall(r"```python\n(.*?)```", PAGES[ROOT / "docs/recipes.md"], re.DOTALL)[-1]
    exec(code.replace("edge_index[[1, 0]]", "edge_index"), {})
    assert capsys.readouterr().out == "(1000, 16) False\n"


def test_the_python_examples(capsys):
    first, queries = outputs("python.md", capsys)
    assert re.fullmatch(r"\[\('a', 0\.\d+\), \('b', 0\.\d+\)\]\n0\.0\d+\n", first)
    exact = networkx.pagerank(networkx.karate_club_graph(), personalization={0: 1}, tol=1e-10)
    assert queries.endswith(f"(2, 20)\n{round(exact[26], 4)}\n")


def test_every_flag_is_described():
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    described = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", "\n".join(PAGES.values())))
    assert flags - described <= {"-h"}


def anchor_of(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[target], re.MULTILINE)
                assert anchor in map(anchor_of, headings), (page, path, anchor)
