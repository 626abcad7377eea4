// A consumer of a PSAP's queue, for Node.js, that follows schemas/psap-api.yaml alone.
// It appends each call to DIRECTORY/calls.jsonl, and keeps its cursor in DIRECTORY/cursor.
// Usage: node consumer.mjs CERTIFICATE KEY CA DIRECTORY PSP-URI...
import { once } from 'node:events';
import { appendFileSync, existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';

const [certificate, key, ca, directory, ...nodes] = process.argv.slice(2);
const CONCURRENCY = 8;
const agent = new Agent({
  keepAlive: true, cert: readFileSync(certificate), key: readFileSync(key), ca: readFileSync(ca),
});

/** Returns the parsed body, or null for 204 and 404. Each attempt goes to a random node. */
async function sendRequest(method, path) {
  for (;; await setTimeout(100)) {
    const url = new URL(path, nodes[Math.floor(Math.random() * nodes.length)]);
    const options = {
      agent, method, servername: url.hostname, headers: { accept: 'application/json' },
      signal: AbortSignal.timeout(40_000),
      ...url.hostname.endsWith('.localhost') && { hostname: '127.0.0.1' },
    };
    const outgoing = request(url, options).on('error', () => {}).end();
    const { status, body } = await once(outgoing, 'response')
      .then(async ([response]) => ({ status: response.statusCode, body: await text(response) }))
      .catch(() => ({ status: 503 }));
    if (status === 200) return JSON.parse(body);
    if (status === 204 || status === 404) return null;
    if (status !== 503) throw new Error(`${method} ${path}: ${JSON.parse(body).detail}`);
  }
}

async function takeCall({ id }) {
  const call = await sendRequest('GET', `calls/${id}?format=json`);
  if (!call) return;
  // The first newline ends any line that a crash left incomplete.
  appendFileSync(`${directory}/calls.jsonl`, `\n${JSON.stringify(call)}\n`);
  await sendRequest('POST', `calls/${id}/ack`);
}

const cursorPath = `${directory}/cursor`;
for (let after = existsSync(cursorPath) ? readFileSync(cursorPath, 'utf8') : ''; ;) {
  const query = new URLSearchParams({ wait: 30, ...after && { after } });
  const { events, cursor } = await sendRequest('GET', `calls/events?${query}`);
  const stored = events.filter(event => event.type === 'stored').values();
  await Promise.all(Array.from({ length: CONCURRENCY }, async () => {
    for (const event of stored) await takeCall(event);
  }));
  writeFileSync(`${cursorPath}.new`, after = cursor);
  renameSync(`${cursorPath}.new`, cursorPath);
}
