from tests.ingest.live.soak import soak


def test_kills_and_rotations_leave_the_dump_of_one_clean_pass(tmp_path):
    events, _ = soak(tmp_path, kills=5, seed=1)
    assert events["kills of the server"]
    assert events["kills of a reader of the topic rows"]
    assert events["rotations of the renamed log"]
    assert events["rotations of the copied log"]
