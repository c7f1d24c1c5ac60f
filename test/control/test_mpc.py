from benchmarks.closed_loop import tracking_errors_m


def test_the_identified_model_tracks_as_well_as_the_true_one():
    wrong, identified, true = (
        tracking_errors_m(model, laps=1.5)["steady"] for model in ("wrong", "identified", "true")
    )
    assert true < 0.02
    assert identified < 1.1 * true < wrong / 3
