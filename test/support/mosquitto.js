import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { runChild, startChild, temporaryDirectory, waitFor } from "./children.js";

/** For `testNeeding`. */
export const MOSQUITTO = ["mosquitto", "mosquitto_sub", "mosquitto_pub", "mosquitto_passwd"];

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/**
 * Runs Mosquitto on loopback until the test ends; given `username` and `password`, it lets nobody else in. It has:
 * - `port`, and `stop()`, `start()` and `restart()`, which keep the port and forget all retained messages
 * - `publish(topic, text, { retain, qos })`, through mosquitto_pub
 * - `watch(filter = "#")`, through mosquitto_sub, until the broker stops: `{ messages(), latest(), until(topic, text?) }`
 */
export async function startMosquitto(t, { username, password } = {}) {
  const directory = temporaryDirectory(t);
  const port = await freePort();
  const [configPath, passwordPath] = ["mosquitto.conf", "passwords"].map((name) => join(directory, name));
  const access = username ? `password_file ${passwordPath}` : "allow_anonymous true";
  writeFileSync(configPath, `listener ${port} 127.0.0.1\nuser ${userInfo().username}\n${access}\n`);
  if (username) await runChild(t, "mosquitto_passwd", ["-c", "-b", passwordPath, username, password]);
  const login = ["-h", "127.0.0.1", "-p", String(port), ...(username ? ["-u", username, "-P", password] : [])];
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const watchers = [];

  const broker = {
    port,
    child: undefined,
    async start() {
      broker.child = startChild(t, "mosquitto", ["-c", configPath], { env });
      await broker.child.waitForOutput(/mosquitto version \S+ running/);
    },
    stop: () => Promise.all([...watchers.splice(0), broker.child].map((child) => child.kill())),
    async restart() {
      await broker.stop();
      await broker.start();
    },
    async publish(topic, text, { retain = false, qos = 1 } = {}) {
      const flags = ["-t", topic, "-q", String(qos), ...(retain ? ["-r"] : []), ...(text ? ["-m", text] : ["-n"])];
      const { code, stderr } = await runChild(t, "mosquitto_pub", [...login, ...flags]);
      if (code !== 0) throw new Error(`mosquitto_pub failed: ${stderr}`);
    },
    async watch(filter = "#") {
      // The broker's version is retained, so it arrives as soon as the subscription stands.
      const topics = ["-t", filter, "-t", "$SYS/broker/version"];
      const child = startChild(t, "mosquitto_sub", [...login, ...topics, "-F", "%r %x %t"]);
      watchers.push(child);
      await child.waitForOutput(/\$SYS/);
      const messages = () =>
        [...child.stdout.matchAll(/^([01]) (\w*) ([^$].*)\n/gm)].map(([, retained, hex, topic]) => ({
          topic,
          text: Buffer.from(hex, "hex").toString(),
          retained: retained === "1",
        }));
      const latest = () => Object.fromEntries(messages().map(({ topic, text }) => [topic, text]));
      async function until(topic, text) {
        const hasCome = () => (text === undefined ? latest()[topic] : latest()[topic] === text);
        await waitFor(hasCome, `${text ?? "a message"} on ${topic}`);
        return latest()[topic];
      }
      return { messages, latest, until };
    },
  };
  await broker.start();
  return broker;
}
