import sys

import redis

r = redis.Redis(host="127.0.0.1", port=int(sys.argv[1]))
assert r.set("py:n", 1, ex=3600) and r.incr("py:n") == 2 and r.ttl("py:n") > 0
assert r.incrbyfloat("py:f", 0.1) == 0.1
assert r.sadd("py:s", "a", "b") == 2 and r.smembers("py:s") == {b"a", b"b"}
assert r.hset("py:h", mapping={"a": 1}) == 1 and r.hgetall("py:h") == {b"a": b"1"}
assert sorted(r.scan_iter("py:*")) == [b"py:f", b"py:h", b"py:n", b"py:s"]
assert r.info()["loading"] == 0

# The default pipeline is a transaction: fine on one key, refused whole on two.
assert r.pipeline().incr("py:n").incr("py:n").execute() == [3, 4]
try:
    r.pipeline().incr("py:n").incr("py:m").execute()
    raise AssertionError("a transaction on two keys was accepted")
except redis.ResponseError as error:
    assert "hash to the same slot" in str(error), error
assert r.pipeline(transaction=False).incr("py:n").incr("py:m").execute() == [5, 1]

with r.lock("py:lock", timeout=60) as lock:
    assert not r.lock("py:lock").acquire(blocking=False)
    assert lock.extend(60) and lock.reacquire()
assert not r.exists("py:lock")
print("done")
