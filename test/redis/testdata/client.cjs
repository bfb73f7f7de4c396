const assert = require("node:assert/strict");
const { Redis } = require("ioredis");

async function main() {
  const redis = new Redis(Number(process.argv[2]), "127.0.0.1");
  assert.equal(await redis.set("js:n", 1, "EX", 3600), "OK");
  assert.deepEqual(await redis.pipeline().incr("js:n").incr("js:m").exec(), [[null, 2], [null, 1]]);
  assert.deepEqual(await redis.multi().incr("js:n").get("js:n").exec(), [[null, 3], [null, "3"]]);
  await redis.hset("js:h", { a: 1 });
  assert.deepEqual(await redis.hgetall("js:h"), { a: "1" });
  redis.defineCommand("add", { numberOfKeys: 1, lua: "return redis.call('incrby', KEYS[1], ARGV[1])" });
  assert.deepEqual([await redis.add("js:n", 10), await redis.add("js:n", 10)], [13, 23]);
  assert.deepEqual((await redis.scanStream({ match: "js:*" }).toArray()).flat().sort(), ["js:h", "js:m", "js:n"]);
  await redis.quit();
  console.log("done");
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
