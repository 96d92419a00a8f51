from benchmarks.paper import experiments
from benchmarks.paper.__main__ import main


def test_the_chain_is_found_and_a_dbn_needs_more():
    curves, model, dbns = experiments.chain([10_000], 1, seed=7)
    assert model.arcs() == [("a", "b"), ("b", "c"), ("c", "d")]
    assert curves.of("CTBN").item() == 14 < dbns[1].parameters


def test_ten_trajectories_give_nearly_the_true_graph():
    assert experiments.random_networks([10], 10, seed=7).of("truth to best, default").mean() <= 0.5


def test_the_command_draws_its_plots(tmp_path, capsys):
    main(["--quick", "--images", str(tmp_path)])
    assert len(list(tmp_path.glob("*.png"))) == 3
    assert "| true network | -" in capsys.readouterr().out
