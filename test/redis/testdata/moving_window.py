import sys
import time
from concurrent.futures import ThreadPoolExecutor

from limits import parse
from limits.storage import storage_from_string
from limits.strategies import MovingWindowRateLimiter

storages = [storage_from_string(f"redis://127.0.0.1:{port}") for port in sys.argv[1:]]
limiters = [MovingWindowRateLimiter(storage) for storage in storages]
first, second, third = limiters

hourly = parse("40/hour")
with ThreadPoolExecutor(6) as pool:
    granted = sum(pool.map(lambda i: limiters[i % 3].hit(hourly, "ann"), range(90)))
assert granted == 40, granted
assert not second.test(hourly, "ann") and third.get_window_stats(hourly, "ann")[1] == 0

assert first.hit(hourly, "bob", cost=30) and not second.hit(hourly, "bob", cost=11)
reset, remaining = third.get_window_stats(hourly, "bob")
assert remaining == 10 and time.time() < reset <= time.time() + 3601, (reset, remaining)
first.clear(hourly, "ann")
assert second.hit(hourly, "ann")

# The window moves on, and no sooner than it should.
brief, start = parse("1/second"), time.time()
assert first.hit(brief, "eve")
while not second.hit(brief, "eve"):
    time.sleep(0.02)
assert time.time() - start >= 1
print("done")
