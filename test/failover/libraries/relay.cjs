// Runs the commands on standard input through ioredis or node-redis, as the manual sets it up.
const { sentinel = false, addrs, password, ca } = JSON.parse(process.env.TARGET);
const nodes = addrs.map((addr) => ({ host: addr.split(':')[0], port: Number(addr.split(':')[1]) }));
const tls = ca && { ca: require('node:fs').readFileSync(ca) };

async function main() {
  // SETUP

  function send(words) {
    if (client.call) return client.call(...words);
    return sentinel ? client.sendCommand(false, words) : client.sendCommand(words.at(-1), false, words);
  }
  for await (const line of require('node:readline').createInterface({ input: process.stdin })) {
    const { id, words } = JSON.parse(line);
    send(words).then(
      (value) => console.log(JSON.stringify({ id, value })),
      (error) => console.log(JSON.stringify({ id, error: String(error) })),
    );
  }
  process.exit();
}

main();
