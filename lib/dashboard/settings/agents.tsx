import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Output, write } from "../core/api.js";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { Action, Remove } from "../ui/action.js";
import { Choices, Field, type Fields } from "../ui/form.js";
import { Card, Empty, Tags } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { ShownOnce } from "../ui/shown-once.js";
import { Status } from "../ui/status.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";

type Fleet = Output<"listAgents">;
type Agent = Fleet["agents"][number];

function TagsField({ tags = [] }: { tags?: string[] }): VNode {
  return (
    <Field label="Tags" hint="Separated by commas. It takes the jobs whose tags are all among these.">
      <input name="tags" defaultValue={tags.join(", ")} placeholder="linux, deploy" autocomplete="off" />
    </Field>
  );
}

function AddAgent(): VNode {
  const [token, setToken] = useState<string>();
  async function add(fields: Fields): Promise<undefined> {
    setToken((await write("addAgent", { name: fields.text("name"), tags: fields.words("tags") })).token);
  }
  return (
    <>
      <Action route="addAgent" label="Add agent" title="Add an agent" icon="plus" look="primary" run={add}>
        <Field label="Name">
          <input name="name" required autocomplete="off" />
        </Field>
        <TagsField />
      </Action>
      {token && (
        <ShownOnce
          title="Start the agent"
          text={`slipway agent --server ${location.origin} --token ${token}`}
          onClose={() => setToken(undefined)}
        >
          Run this on its machine. The token works once, within an hour.
        </ShownOnce>
      )}
    </>
  );
}

function AgentActions({ agent: { name, tags, status } }: { agent: Agent }): VNode {
  const save = (fields: Fields) =>
    write("changeAgent", { name, tags: fields.words("tags"), disabled: fields.has("disabled") }).then(
      () => `Saved ${name}`,
    );
  const choices = [{ value: "disabled", label: "Disabled", hint: "It finishes its jobs, and takes no new ones." }];
  return (
    <>
      <Action route="changeAgent" label="Edit" title={`Edit ${name}`} confirm="Save" small run={save}>
        <TagsField tags={tags} />
        <Choices legend="State" name="disabled" type="checkbox" choices={choices} chosen={[status]} />
      </Action>
      <Remove route="removeAgent" what={`the agent ${name}`} remove={() => write("removeAgent", { name })}>
        Its key stops working at once.
      </Remove>
    </>
  );
}

function Queue({ jobs }: Pick<Fleet, "jobs">): VNode {
  return (
    <Table
      rows={jobs}
      id={({ run, job }) => links.run(run, job)}
      empty={<Empty title="No job waits for an agent" />}
      columns={{
        Job: ({ run, job, name, project }) => (
          <div class="item-text">
            <a class="plain" href={links.run(run, job)}>
              {name}
            </a>
            <span class="muted">{project}</span>
          </div>
        ),
        Status: ({ agent }) => <Status status={agent ? "running" : "queued"} />,
        Needs: ({ tags }) => <Tags tags={tags} />,
        Agent: ({ agent, reason }) => agent ?? <span class="muted">{reason}</span>,
      }}
    />
  );
}

export function Agents(): VNode {
  return (
    <Loaded query={useQuery("listAgents", {}, 3000)}>
      {({ agents, jobs }) => (
        <>
          <Card
            title="Agents"
            hint="Your own machines, which take blueprints' jobs by their tags."
            actions={<AddAgent />}
            flush
          >
            <Table
              rows={agents}
              id={(agent) => agent.name}
              empty={<Empty title="No agents">Add one for jobs that must run inside your own network.</Empty>}
              columns={{
                Agent: ({ name, host }) => (
                  <div class="item-text">
                    <strong>{name}</strong>
                    <span class="muted">
                      {host
                        ? `${host.name}, ${host.platform} ${host.architecture}, ${host.version}`
                        : "Not registered yet"}
                    </span>
                  </div>
                ),
                Status: (agent) => <Status status={agent.status} />,
                Tags: (agent) => <Tags tags={agent.tags} />,
                "Last heard": ({ heardAt }) => (heardAt ? <Time iso={heardAt} /> : "Never"),
                Actions: (agent) => <AgentActions agent={agent} />,
              }}
            />
          </Card>
          <Card title="Queue" flush>
            <Queue jobs={jobs} />
          </Card>
        </>
      )}
    </Loaded>
  );
}
