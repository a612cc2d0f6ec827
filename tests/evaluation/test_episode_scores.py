import numpy as np

from ecgjax.datasets.labelled_record import Spans
from ecgjax.evaluation.episodes import episode_counts, episode_scores, pause_truth, rhythm_truth
from ecgjax.io.wfdb import Annotations


def spans(start, stop, *classes):
    return Spans(np.array([start]), np.array([stop]), classes)


def test_seconds_and_episodes_count_only_where_the_rhythm_is_known():
    rhythms = [spans(0, np.inf, "other"), spans(100, 200, "AF"), spans(300, 400, "AF"), spans(600, 800, "other", "AF")]
    found = np.array([[150, 220], [500, 510], [650, 750]])
    assert episode_scores(episode_counts(rhythm_truth(rhythms, "AF", 1000), found, fs=10)) == {
        "seconds": {"support": 20, "called": 8, "sensitivity": 0.25, "precision": 5 / 8},
        "episodes": {"support": 2, "called": 2, "sensitivity": 0.5, "precision": 0.5},
    }


def test_a_long_interval_between_marked_beats_is_a_pause_unless_it_holds_flutter():
    marks = Annotations(np.array([0, 10, 50, 60, 200, 210]), np.array(list("NNNNNN")), np.array([[70, 190]]))
    truth = pause_truth(marks, 30, 220)
    assert (truth.present.tolist(), truth.absent.tolist()) == ([[10, 50]], [[0, 10], [50, 60], [200, 210]])
