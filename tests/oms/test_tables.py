"""Tables of transitions as CSV, and arrays in either layout."""

import re
from pathlib import Path

import numpy as np
import pytest
from saving import WAYS
from scipy.io import savemat
from scipy.sparse import csr_matrix
from truths import optimal_gain_by_lp, random_dense_mdp

import oms
from oms import InputError, models
from oms.environments import from_arrays, from_file

MACHINE = (Path(__file__).parents[2] / "examples/machine.csv").read_text()
FOREST = {"transitions": [[[0.1, 0.9], [0.1, 0.9]], [[1.0, 0.0], [1.0, 0.0]]], "rewards": [[0.0, 0.0], [4.0, 2.0]]}


def read(folder, content, name="task.csv", **settings):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return from_file(folder / name, **settings)


def gain(env):
    return oms.inspect(env, models.observation(env))["optimal_gain"]


def by_cells(change):
    return "\n".join(",".join(change(line.split(","))) for line in MACHINE.splitlines())


HEADER, *ROWS = MACHINE.splitlines()
GERMAN = MACHINE.replace(",", ";").replace(".", ",")
SAVED = {
    "semicolons and decimal commas": GERMAN,
    "the same in UTF-16 below a separator line": f"sep=;\n{GERMAN}".encode("utf-16"),
    "quoted decimal commas": by_cells(lambda cells: [f'"{cell.replace(".", ",")}"' for cell in cells]),
    "tabs": MACHINE.replace(",", "\t"),
    "spaces": MACHINE.replace(",", " , "),
    "other letter case": MACHINE.replace(HEADER, "State,ACTION,Next State,Probability,Reward"),
    "other column order": by_cells(lambda cells: cells[::-1]),
    "other row order": "\n".join([HEADER, *ROWS[::-1]]),
    "a title and empty rows": "Machine, state of 2026,,,\n,,,,\n" + MACHINE.replace("\n", "\n,,,,\n\n"),
    "an index and an empty column": by_cells(lambda cells: ["7" * (cells[0] != "state"), *cells, ""]),
    "a repeated header": "\n".join([HEADER, *ROWS[:3], HEADER, *ROWS[3:]]),
    "percentages, fractions and brackets": MACHINE.replace("0.9", "90%").replace("0.75", "3/4").replace("-4", "(4)"),
    "a typographic minus": MACHINE.replace("-", "−"),
} | {way: save(MACHINE) for way, save in WAYS.items()}


def test_a_table_with_names(tmp_path):
    env = read(tmp_path, MACHINE)
    assert (env.observations, env.action_names) == (["broken", "good", "worn"], ["mend", "work"])
    assert gain(env) == pytest.approx((10 * 2.5 - 4) / 11)  # ten steps of good work, then one of mending


@pytest.mark.parametrize("way", SAVED)
def test_a_table_as_spreadsheets_save_it(tmp_path, way):
    clean, saved = read(tmp_path, MACHINE), read(tmp_path, SAVED[way], "my table.CSV")
    assert saved.is_same_as(clean)
    assert (saved.observations, saved.action_names, saved.warnings) == (clean.observations, clean.action_names, ())


def test_a_table_with_numbers_gives_the_gain_of_a_linear_program(tmp_path):
    transitions, rewards = random_dense_mdp(np.random.default_rng(0), 11, 2)
    rows = [f"{s + 1},{a},{t + 1}.0,{p},{rewards[s, a]}" for (s, a, t), p in np.ndenumerate(transitions)]
    env = read(tmp_path, "\n".join([HEADER, *rows]), "task.txt")
    assert (env.observations, gain(env)) == (
        list(range(1, 12)),
        pytest.approx(optimal_gain_by_lp(transitions, rewards)),
    )


def test_an_observation_column_hides_the_state_and_a_misspelt_one_is_named(tmp_path):
    text = by_cells(lambda cells: [*cells, {"next_state": "observation", "good": "quiet"}.get(cells[2], "noisy")])
    env = read(tmp_path, text)
    assert (env.observations, env.history_reveals_state) == (["noisy", "quiet"], False)
    assert "obsevation" in read(tmp_path, text.replace("observation", "obsevation")).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MACHINE.replace("reward", "pay"), "line 1 lacks reward"),
        ("\n".join(ROWS), "needs a header with state, action, next_state, probability, reward"),
        (HEADER, "a header and no transitions"),
        (MACHINE.replace("0.9", "0,9"), "line 2 has more cells than the header; a number with a decimal comma"),
        (MACHINE.replace("0.9", ""), "line 2 has no probability"),
        (MACHINE.replace("0.9", "often"), "line 2: the probability 'often' is not a valid number"),
        (MACHINE.replace("0.9", "90"), "line 2: '90' is not a probability"),
        (MACHINE.replace("2.5", "nan"), "the reward 'nan' is not a valid number"),
        (MACHINE.replace("0.9", "0.8"), "state 'good', action 'work': the probabilities sum to 0.9, not 1"),
        (MACHINE.replace("0.9", "0.899"), "set env.tolerance=0.01"),
        (MACHINE.replace("broken,work,broken,1,0\n", ""), "no row for state 'broken' and action 'work'"),
        (MACHINE.replace("worn,mend", "Worn,mend"), "'Worn' and 'worn' differ only in case"),
        (MACHINE.replace("worn,mend", "worn,mnd"), "'mnd' stands only in line 7"),
        (GERMAN.replace("0,9", "0.9"), "use either decimal points or decimal commas"),
        ("s;a;next;p;r\n0;0;0;1;1.250", "line 2: the reward '1.250' could be 1.25 or 1250"),
        ('s,a,next,p,r\n0,0,0,1,"1,250"', "could be 1250 or 1.25"),
        (by_cells(lambda cells: [*cells, cells[-1]]), "two columns could be the reward"),
    ],
)
def test_a_broken_table_gets_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"task\.csv: .*{re.escape(message)}"):
        read(tmp_path, text)


def test_the_other_numbers_settle_a_thousands_separator(tmp_path):
    assert read(tmp_path, GERMAN.replace("-12,5", "-1.250")).reward_range[0] == -1250
    assert read(tmp_path, MACHINE.replace("-12.5", '"-1,250"')).reward_range[0] == -1250


def test_an_ambiguous_layout_is_named_and_can_be_set(tmp_path):
    np.savez(tmp_path / "forest.npz", **FOREST)
    assert "env.layout=ass" in from_file(tmp_path / "forest.npz").warnings[0]
    for layout, expected in (("ass", 3.6), ("sas", 36 / 19)):
        env = from_file(tmp_path / "forest.npz", layout=layout)
        assert (gain(env), env.warnings) == (pytest.approx(expected), ())


def test_pymdptoolboxs_arrays_in_each_of_their_forms(tmp_path):
    transitions, rewards = random_dense_mdp(np.random.default_rng(0), 4, 2)
    toolbox, expected = transitions.swapaxes(0, 1), pytest.approx(optimal_gain_by_lp(transitions, rewards))
    whole = np.broadcast_to(rewards.T[:, :, None], toolbox.shape)
    np.savez(tmp_path / "named.npz", P=toolbox, R=rewards)
    np.savez(tmp_path / "unnamed.npz", toolbox, whole)
    sparse = list(map(csr_matrix, toolbox))
    files = [from_file(tmp_path / f"{name}.npz") for name in ("named", "unnamed")]
    arrays = [
        from_arrays(*pair) for pair in ((toolbox, rewards), (sparse, rewards), (sparse, list(map(csr_matrix, whole))))
    ]
    assert [gain(env) for env in files + arrays] == [expected] * 5
    by_state = np.repeat(rewards[:, :1], 2, axis=1)
    assert gain(from_arrays(toolbox, rewards[:, 0])) == pytest.approx(optimal_gain_by_lp(transitions, by_state))
    with pytest.raises(InputError, match=re.escape("env.layout=sas needs (states, actions, states)")):
        from_arrays(toolbox, rewards, layout="sas")


def test_rounded_rows_pass_with_the_tolerance_that_the_refusal_names(tmp_path):
    text = "discount: 1 values: reward states: 3 actions: 1 T: 0 " + "0.333 " * 9 + "R: 0 : 0 : * 3"
    (tmp_path / "a.mdp").write_text(text)
    np.savez(tmp_path / "a.npz", transitions=np.full((3, 1, 3), 0.333), rewards=[[3], [0], [0]])
    for name in ("a.mdp", "a.npz"):
        with pytest.raises(InputError, match=r"env\.tolerance=0\.01"):
            from_file(tmp_path / name)
        assert gain(from_file(tmp_path / name, tolerance=0.001)) == pytest.approx(1)


@pytest.mark.parametrize(
    "text",
    [
        "discount: 0.9 values: rewards states: 1 actions: 1 T: 0 identity R: 0 : 0 : 0 1",
        "discount: 0.9 values: Costs states: 1 actions: 1 T: 0 identity R: 0 : 0 : 0 -1",
        "discount: 1 values: reward states: 2 actions: 1 observations: 1 start: 1 T:0 identity O:0 uniform R:0:1:*:* 1",
    ],
)
def test_harmless_dialects(tmp_path, text):
    assert gain(read(tmp_path, f"# in any file\n{text}", "task.txt")) == 1


def test_other_formats_are_refused_with_the_list_of_ours(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(2))
    savemat(tmp_path / "a.mat", FOREST)
    (tmp_path / "a.pomdpx").write_text('<?xml version="1.0"?><pomdpx><Discount>0.9</Discount></pomdpx>')
    (tmp_path / "a.prism").write_text("mdp\nmodule walk\n  s : [0..2];\nendmodule")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"\.pomdp and \.mdp, a \.csv of transitions, and \.npz"):
            from_file(path)
