import type { VNode } from "preact";
import type { Output } from "../core/api.js";
import { links } from "../core/links.js";
import { Icon } from "../ui/icon.js";
import { LaneNotes } from "../ui/lane-notes.js";
import { Card } from "../ui/layout.js";
import { Time } from "../ui/time.js";

type Live = Output<"listLiveReleases">["live"];

/** Each blueprint as a row of its environments, as a pipeline is a row of its stages. */
export function LiveReleases({ live }: { live: Live }): VNode | null {
  if (live.length === 0) return null;
  const rows = new Map<string, { project: string; name: string; entries: Live }>();
  for (const entry of live) {
    const named = { project: entry.release.project, name: entry.release.blueprint };
    const to = links.blueprint(named);
    rows.set(to, { ...named, entries: [...(rows.get(to)?.entries ?? []), entry] });
  }
  return (
    <Card title="Live releases" flush>
      <ul>
        {[...rows].map(([to, { project, name, entries }]) => (
          <li key={to} class="pipeline">
            <div class="pipeline-name">
              <h3>
                <a class="plain" href={to}>
                  {name}
                </a>
              </h3>
              <span class="muted clip">{project}</span>
            </div>
            <ul class="stages">
              {entries.map(({ environment, since, release, replacedBy, partial, notes }) => (
                <li key={environment} class="stage">
                  <strong class="stage-head">{environment ?? "No environment"}</strong>
                  <a class="stage-live" href={links.release(release.id)}>
                    <bdi class="clip">{(release.restores ?? release).title}</bdi>
                    <span class="muted">
                      {!partial && !replacedBy && (
                        <span class="status-icon good">
                          <Icon name="check" />
                        </span>
                      )}{" "}
                      {release.restores ? "was restored" : "went live"} <Time iso={since} />
                      {partial && ", and another deployment has changed it since"}
                    </span>
                  </a>
                  {replacedBy && (
                    <a class="stage-note wait" href={links.run(replacedBy)}>
                      A run outside any release has been deployed since
                    </a>
                  )}
                  <LaneNotes notes={notes} />
                </li>
              ))}
            </ul>
          </li>
        ))}
      </ul>
    </Card>
  );
}
