import { SECOND } from "../../../lib/base/time.js";
import { inviteAgent, pollForJob, registerAgent } from "../../../lib/control/agents/agents.js";
import { InjectedFault } from "../../support/faults.js";
import { AGENT_TAG, type SimulatedHost } from "../../support/simulated-host.js";
import { operator } from "./team.js";

const MACHINE = { name: "rack", platform: "linux", architecture: "x64", version: "0.0.0" };
const POLL_MS = 15 * SECOND;
const SLOTS = 3;

/** Registers an agent that stays healthy: it polls, runs its tickets, and works on while no server listens. */
export async function startAgent(host: SimulatedHost, name: string): Promise<void> {
  const { token } = await inviteAgent(host.control, name, [AGENT_TAG], operator);
  await registerAgent(host.control, token, "secret", MACHINE);
  const pause = () => host.clock.sleep(POLL_MS, host.closed);

  // A heartbeat is dropped, and anything else is sent again until a server is back.
  const service = host.broker(async (method) => {
    for (;;) {
      const server = host.server();
      if (server) return server;
      if (method === "heartbeat") throw new InjectedFault("No server is listening");
      await pause();
    }
  });

  let running = 0;
  async function poll(): Promise<void> {
    const server = host.server();
    const ticket = server && (await pollForJob(server, `${name}.secret`, MACHINE, running < SLOTS).catch(host.note));
    if (!ticket) return pause();
    running++;
    host
      .runTicket(ticket, service, host.closed)
      // The broker has noted what the control plane threw.
      .catch(() => {})
      .finally(() => running--);
  }

  void (async () => {
    while (!host.closed.aborted) await poll().catch((error) => host.closed.aborted || host.note(error));
  })();
}
