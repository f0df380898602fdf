import pytest
from bedsim.core import Samples, merge_duplicates
from bedsim.core.common import wording


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("1 lakes have a probability of 0.2.", "1 lake has a probability of 0.2."),
        (
            "Short. The 1 cells between are high, and count.",
            "Short. The 1 cell between is high, and counts.",
        ),
        ("1 of 20 outlines have no radar.", "1 of 20 outlines has no radar."),
        ("In 1 radar cells both beds lie high.", "In 1 radar cell both beds lie high."),
    ],
)
def test_a_count_of_one_gets_the_singular(written, read):
    assert wording.with_singulars(written) == read


@pytest.mark.parametrize("count", ["0", "11", "2,001", "0.1", "5 × 1"])
def test_other_counts_keep_the_plural(count):
    assert wording.with_singulars(f"{count} cells lie here.") == f"{count} cells lie here."


def test_the_log_of_the_core_has_singulars(caplog):
    with caplog.at_level("INFO", "bedsim"):
        merge_duplicates(Samples([0.0, 0.0], [1.0, 1.0], [2.0, 3.0]))
    assert caplog.messages == ["1 point repeats a position and was averaged."]
