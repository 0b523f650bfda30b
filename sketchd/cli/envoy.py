"""`sketchd envoy`: a configuration for Envoy's Redis proxy, which shares keys among servers."""

import argparse
import ipaddress
import json
from typing import Any

from sketchd.commands import COMMANDS
from sketchd.commands.key_positions import positions
from sketchd.commands.table import Command

_TYPES = "type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3"
_FILTER = "envoy.filters.network.redis_proxy"
_PASSWORD = {"environment_variable": "SKETCHD_PASSWORD"}
# A merge refuses a source that is not there, and no one else looks for the scratch key.
_SAFE_WITH_MORE_KEYS = {"MERGE", "CMS.MERGE", "TDIGEST.MERGE", "RESTORECHUNK"}
# Envoy knows these by itself, and would give one shard's answer for all. It is told to fail them.
_ON_ALL_KEYS = ["flushall", "flushdb", "keys", "randomkey", "scan"]
_ON_SEVERAL_KEYS = ["copy", "multi", "pfmerge", "rename", "renamenx"]
_EPILOG = """\
A key's shard follows from the shards' names alone, so an address may change.

example:
  sketchd envoy a=10.0.0.1:7583 b=10.0.0.2:7583 --password > envoy.json
  envoy -c envoy.json
"""

Address = dict[str, Any]


def _is_routable(command: Command, tagged: bool) -> bool:
    """Envoy picks a shard by the first argument. Any other key could be on another shard, where
    it would be read as empty, or be made and never found."""
    single, rest, numkeys = positions(command)
    alone = (single, rest, numkeys) == ([1], 0, 0)
    return 1 in single and (alone or tagged or command.name in _SAFE_WITH_MORE_KEYS)


def _custom_commands(tagged: bool) -> list[str]:
    return sorted(name.lower() for name, each in COMMANDS.items() if _is_routable(each, tagged))


def _configuration(
    shards: dict[str, Address], listen: Address, password: bool, tagged: bool
) -> dict[str, Any]:
    refusal = {
        "fault_type": "ERROR",
        "fault_enabled": {"default_value": {"numerator": 100, "denominator": "HUNDRED"}},
        "commands": _ON_ALL_KEYS + ([] if tagged else _ON_SEVERAL_KEYS),
    }
    proxy: dict[str, Any] = {
        "@type": f"{_TYPES}.RedisProxy",
        "stat_prefix": "sketchd",
        "settings": {"op_timeout": "30s", "enable_hashtagging": True},
        "prefix_routes": {"catch_all_route": {"cluster": "sketchd"}},
        "custom_commands": _custom_commands(tagged),
        "faults": [refusal],
    }
    endpoints = [
        {
            "endpoint": {"address": {"socket_address": address}},
            "metadata": {"filter_metadata": {"envoy.lb": {"hash_key": name}}},
        }
        for name, address in sorted(shards.items())
    ]
    # No health check, outlier detection or DNS: each can take a shard out of the ring, and its
    # keys would then be asked of another, which would answer as if they were empty.
    cluster: dict[str, Any] = {
        "name": "sketchd",
        "type": "STATIC",
        "connect_timeout": "1s",
        "lb_policy": "RING_HASH",
        "ring_hash_lb_config": {"minimum_ring_size": 16384},
        "load_assignment": {"cluster_name": "sketchd", "endpoints": [{"lb_endpoints": endpoints}]},
    }
    if password:
        proxy["downstream_auth_passwords"] = [_PASSWORD]
        options = {"@type": f"{_TYPES}.RedisProtocolOptions", "auth_password": _PASSWORD}
        cluster["typed_extension_protocol_options"] = {_FILTER: options}
    listener = {
        "name": "sketchd",
        "address": {"socket_address": listen},
        "filter_chains": [{"filters": [{"name": _FILTER, "typed_config": proxy}]}],
    }
    return {"static_resources": {"listeners": [listener], "clusters": [cluster]}}


def _address(text: str) -> Address:
    host, _, port = text.rpartition(":")
    try:
        address, number = ipaddress.ip_address(host.strip("[]")), int(port)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not an IP address and a port") from None
    if not 0 < number < 65536:
        raise argparse.ArgumentTypeError(f"{number} is no port")
    return {"address": str(address), "port_value": number}


def _shard(text: str) -> tuple[str, Address]:
    name, _, address = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} needs a name, as in a=10.0.0.1:7583")
    return name, _address(address)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sketchd envoy",
        description="Print a configuration with which Envoy shares keys among several servers.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("shards", nargs="*", type=_shard, metavar="NAME=IP:PORT", help="the servers")
    add(
        "--listen",
        type=_address,
        default="127.0.0.1:7584",
        metavar="IP:PORT",
        help="where Envoy listens (default: %(default)s); beyond loopback it needs --password",
    )
    add(
        "--password",
        action="store_true",
        help="Envoy asks clients for SKETCHD_PASSWORD, from its own environment, and gives it to"
        " the servers",
    )
    add(
        "--tagged",
        action="store_true",
        help="allow transactions and commands on several keys; you promise that the keys of each"
        " share a {tag}",
    )
    add("--commands", action="store_true", help="print only the list for custom_commands")
    return parser


def main(argv: list[str]) -> int:
    parser = _parser()
    flags = parser.parse_args(argv)
    if flags.commands:
        print(json.dumps(_custom_commands(flags.tagged)))
        return 0
    shards = dict(flags.shards)
    if not shards:
        parser.error("name the servers, as in a=10.0.0.1:7583 b=10.0.0.2:7583")
    if len({str(address) for address in shards.values()}) < len(flags.shards):
        parser.error("each server needs a name and an address of its own")
    if not (flags.password or ipaddress.ip_address(flags.listen["address"]).is_loopback):
        parser.error("anyone who can reach that address could use the servers; add --password")
    print(json.dumps(_configuration(shards, flags.listen, flags.password, flags.tagged), indent=2))
    return 0
