import pytest
from command_line import run_oms

ODD_NAMES = ["<script>alert(1)</script>", "=1+1 \"a\" 'b'", "50%_of $x$ & \\LaTeX", "_Ελλάδα 模型"]


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """A real sweep with its report: two settings swept on `recall`, and a few algorithms with odd names."""
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "algorithm").mkdir()
    for index, name in enumerate(ODD_NAMES):
        quoted = name.replace("'", "''")
        (folder / f"algorithm/odd{index}.yaml").write_text(f"name: '{quoted}'\n_target_: oms.agents.UCBMS\n")
    cases = "[['algorithm.test_scale=0.05,1','algorithm.penalty_scale=0.01,1'],['algorithm=odd0,odd1,odd2,odd3']]"
    run_oms(
        "run", "-m", "-cd", ".", f"sweep.cases={cases}", "seed=0,1", "horizon=2e4", "sweep.name=my sweep", cwd=folder
    )
    return folder / "oms-results"


@pytest.fixture(scope="session")
def odd_names():
    return ODD_NAMES
