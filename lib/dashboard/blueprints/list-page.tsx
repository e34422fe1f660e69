import type { VNode } from "preact";
import { read } from "../core/api.js";
import { links } from "../core/links.js";
import { useCan } from "../core/me.js";
import { allPages } from "../core/pages.js";
import { useLoad } from "../core/query.js";
import { useAddress } from "../core/router.js";
import { matches, SearchFilter } from "../ui/filter.js";
import { Icon } from "../ui/icon.js";
import { Empty, Page } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { MODES } from "./blueprint.js";

async function allBlueprints() {
  return (await allPages((paging) => read("listBlueprints", paging))).flatMap((page) => page.blueprints);
}

export function BlueprintsPage(): VNode {
  const { q } = useAddress().query;
  const can = useCan();
  const actions = (
    <>
      <SearchFilter label="Filter by name" />
      {can("saveBlueprint") && (
        <a class="button primary" href="/blueprints/new">
          <Icon name="plus" />
          New blueprint
        </a>
      )}
    </>
  );
  const empty = q ? (
    <Empty title="No blueprint matches" />
  ) : (
    <Empty title="No blueprints yet">
      Write one here, or push a <code>.slipway/NAME/blueprint.yaml</code> to a connected repository.
    </Empty>
  );
  return (
    <Page title="Blueprints" about="Graphs of shell jobs that you launch when you choose." actions={actions}>
      <div class="card">
        <Loaded query={useLoad("blueprints", allBlueprints)}>
          {(blueprints) => (
            <Table
              rows={blueprints.filter(({ name, project }) => matches(q, name, project))}
              id={(blueprint) => links.blueprint(blueprint)}
              empty={empty}
              columns={{
                Blueprint: (blueprint) => (
                  <div class="item-text">
                    <a class="plain" href={links.blueprint(blueprint)}>
                      {blueprint.name}
                    </a>
                    <span class="muted">{blueprint.project}</span>
                  </div>
                ),
                "Launched as": ({ mode }) => MODES[mode],
                Version: ({ latest, pushed }) => (
                  <div class="item-text">
                    <span>
                      {latest.version}, saved <Time iso={latest.savedAt} />
                    </span>
                    <span class="muted">
                      {pushed && latest.savedBy.kind === "webhook" ? "pushed by" : "by"} {latest.savedBy.name}
                    </span>
                  </div>
                ),
                Actions: (blueprint) => (
                  <>
                    <a class="button small" href={links.runs(blueprint)} aria-label={`Runs of ${blueprint.name}`}>
                      Runs
                    </a>
                    {can("runBlueprint", blueprint) && (
                      <a class="button small" href={links.launch(blueprint)} aria-label={`Launch ${blueprint.name}`}>
                        <Icon name="play" />
                        Launch
                      </a>
                    )}
                  </>
                ),
              }}
            />
          )}
        </Loaded>
      </div>
    </Page>
  );
}
