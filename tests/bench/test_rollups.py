def test_every_target_is_measured_beside_a_peer_that_is_left_empty(bench, server, wire):
    sizes = ("--rows", 2500, "--groups", 50, "--cells", 1000, "--values", 1000, "--rounds", 1)
    result = bench("rollups", "--peer", f"127.0.0.1:{server.port}", *sizes)
    (add,), (dd,) = result["add"], result["dd"]
    assert round(add["ratio"] * add["peer_items_per_second"] / add["items_per_second"], 9) == 1
    assert dd["ratio"] == dd["ddadd_per_second"] / dd["tdadd_per_second"]
    assert [(row["groups"], row["periods"]) for row in result["queries"]] == [
        (1, 10),
        (100, 10),
        (1000, 1),
    ]
    shared, alone = result["memory"]
    assert 40 < shared["bytes_per_cell"] < alone["bytes_per_cell"] < alone["peer_bytes_per_cell"]
    assert wire("DBSIZE") == 0
