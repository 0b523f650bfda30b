import json

from sketchd_bench.streams import main


def test_files_and_kafka_are_measured_and_their_counts_checked(capsys):
    words = [
        "--lines",
        "1000",
        "--messages",
        "100000",
        "--followed",
        "2",
        "--rounds",
        "1",
        "--json",
    ]
    assert main(words) == 0
    result = json.loads(capsys.readouterr().out)
    for first, second in (result["file"], result["kafka"]):
        assert second["of_the_first"] == second["rows_per_second"] / first["rows_per_second"]
    assert [(row["source"], row["rows"]) for row in result["delay"]] == [("file", 2), ("Kafka", 2)]
