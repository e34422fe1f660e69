import type { VNode } from "preact";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { useAddress } from "../core/router.js";
import { ProjectFilter } from "../settings/project-filter.js";
import { Empty, Page, Tags } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Status } from "../ui/status.js";
import { Pager, Table } from "../ui/table.js";
import { Time } from "../ui/time.js";

export function ReleasesPage(): VNode {
  const { project, after } = useAddress().query;
  const query = useQuery("listReleases", { project, after }, 3000);
  return (
    <Page
      title="Releases"
      about="A release takes one version of a blueprint, and its file, through your environments."
      actions={<ProjectFilter />}
    >
      <div class="card">
        <Loaded query={query}>
          {({ releases }) => (
            <Table
              rows={releases}
              id={(release) => release.id}
              empty={
                <Empty title="No releases yet">
                  <a href="/blueprints">Launch a blueprint</a> as a release to have approvers, a file and a way back.
                </Empty>
              }
              columns={{
                Release: (release) => (
                  <div class="item-text">
                    <a class="plain" href={links.release(release.id)}>
                      {release.title}
                    </a>
                    <span class="muted">
                      {release.blueprint}, version {release.version}, in {release.project}
                    </span>
                  </div>
                ),
                Status: (release) => <Status status={release.status} />,
                Environments: (release) => <Tags tags={release.environments} />,
                File: (release) => release.file?.name,
                Created: (release) => (
                  <div class="item-text">
                    <Time iso={release.createdAt} />
                    <span class="muted">by {release.createdBy.name}</span>
                  </div>
                ),
              }}
            />
          )}
        </Loaded>
      </div>
      <Pager next={query.data?.next} />
    </Page>
  );
}
