const assert = require("node:assert/strict");
const { once } = require("node:events");
const { setTimeout: sleep } = require("node:timers/promises");
const { Redis } = require("ioredis");
const { Mutex, Semaphore, MultiSemaphore } = require("redis-semaphore");

const clients = process.argv.slice(2).map((port) => new Redis(Number(port), "127.0.0.1"));
const [first, second, third] = clients;
// A busy machine must not cost a holder its lease, or a waiter its patience.
const patient = { lockTimeout: 120000, acquireTimeout: 120000 };
const oneTry = { ...patient, acquireAttemptsLimit: 1 };

async function neverMoreThan(limit, make) {
  let inside = 0;
  await Promise.all(Array.from({ length: 12 }, async (_, i) => {
    const permit = make(clients[i % 3]);
    await permit.acquire();
    assert.ok(++inside <= limit, `${inside} holders`);
    await sleep(10);
    inside--;
    await permit.release();
  }));
}

async function permitsAddUp() {
  const holder = new MultiSemaphore(first, "multi", 5, 3, patient);
  await holder.acquire();
  assert.equal(await new MultiSemaphore(second, "multi", 5, 3, oneTry).tryAcquire(), false);
  const rest = new MultiSemaphore(third, "multi", 5, 2, oneTry);
  assert.equal(await rest.tryAcquire(), true);
  await Promise.all([holder.release(), rest.release()]);
  assert.equal(await second.exists("semaphore:multi"), 0);
}

async function aHolderRefreshes() {
  const holder = new Semaphore(first, "refreshed", 1, { ...patient, refreshInterval: 20 });
  await holder.acquire();
  const stamp = async () => Number(await second.zscore("semaphore:refreshed", holder.identifier));
  for (const acquiredAt = await stamp(); (await stamp()) <= acquiredAt; ) await sleep(10);
  await holder.release();
}

async function aDeadHolderLosesItsPermit() {
  const start = Date.now();
  const brief = { ...patient, lockTimeout: 300, refreshInterval: 0 };
  await new Semaphore(first, "abandoned", 1, brief).acquire();
  await new Semaphore(second, "abandoned", 1, brief).acquire();
  assert.ok(Date.now() - start >= 300);
}

async function main() {
  await Promise.all(clients.map((client) => once(client, "ready")));
  await Promise.all([
    neverMoreThan(3, (client) => new Semaphore(client, "three", 3, patient)),
    neverMoreThan(1, (client) => new Mutex(client, "one", patient)),
    permitsAddUp(),
    aHolderRefreshes(),
    aDeadHolderLosesItsPermit(),
  ]);
  await Promise.all(clients.map((client) => client.quit()));
  console.log("done");
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
