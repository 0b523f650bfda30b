def test_retry_is_measured_for_each_way_of_sending(bench):
    rows = bench("retry", "--items", 3000, "--rounds", 2)["retry"]
    assert len({row["sent_as"] for row in rows}) == 4
    assert all(row["ratio"] > 0 for row in rows)
