"""What holds for every command in the table."""

import random

import pytest

from sketchd.commands import COMMANDS, GROUPS
from sketchd.sketches import FAMILIES
from sketchd.wire import text
from tests.support import Error

FAMILY_GROUPS = [group for group in GROUPS.values() if group.name in FAMILIES]


def examples(group):
    before = [[b"ROLLCREATE", b"referrers", b"topk"]] if group.name == "rollup" else []
    return before + [text.words(command.example.encode()) for command in group.commands]


def test_every_family_has_commands_and_a_promise():
    assert {group.name for group in FAMILY_GROUPS} == set(FAMILIES)
    assert all(group.promise for group in FAMILY_GROUPS)


def test_help_covers_every_command_and_family(wire):
    for name, command in COMMANDS.items():
        assert command.example.upper().startswith(name)
        assert command.example in wire("HELP", name.lower())
    for group in FAMILY_GROUPS:
        assert "Accuracy:" in wire("HELP", group.name)
        assert group.title in wire("HELP")
    assert "did you mean BFADD" in wire("HELP", "BFADDD").message


@pytest.mark.parametrize("group", FAMILY_GROUPS, ids=lambda group: group.name)
def test_a_familys_examples_run(wire, group):
    replies = wire.pipeline(examples(group))
    assert [reply for reply in replies if isinstance(reply, Error)] == []


@pytest.mark.parametrize("group", FAMILY_GROUPS, ids=lambda group: group.name)
def test_odd_arguments_get_a_clear_error_and_change_nothing(wire, group):
    rng, requests = random.Random(1), examples(group)
    odd = [None, True, -1, 0, 1, 2**64 - 1, 1.5, 1e308, float("nan"), b"", b"\xff", "nan", "LAST"]
    key = requests[0][1]
    wire.pipeline(requests)
    for _ in range(150):
        request = list(rng.choice(requests))
        at = rng.randrange(2, len(request) + 1)
        request[at : at + rng.randrange(2)] = rng.sample(odd, rng.randrange(3))
        before, reply, after = wire.pipeline([("DUMP", key), request, ("DUMP", key)])
        if isinstance(reply, Error):
            assert "internal error" not in reply.message, request
            assert before == after, request
