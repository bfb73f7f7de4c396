"""Runs the commands on standard input through redis-py, as the manual sets it up."""

import json
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from redis import RedisCluster, Sentinel
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode
from redis.retry import Retry

target = json.loads(os.environ["TARGET"])
sentinel, password = target["sentinel"], target.get("password")
nodes = [(addr.split(":")[0], int(addr.split(":")[1])) for addr in target["addrs"]]
tls = dict(ssl=True, ssl_ca_certs=target["ca"]) if "ca" in target else {}

# SETUP


def run(request):
    answer = {"id": request["id"]}
    try:
        answer["value"] = client.execute_command(*request["words"])
    except Exception as error:
        answer["error"] = repr(error)
    os.write(1, (json.dumps(answer) + "\n").encode())


with ThreadPoolExecutor(16) as threads:
    for line in sys.stdin:
        threads.submit(run, json.loads(line))
