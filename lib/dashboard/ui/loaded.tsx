import type { ComponentChildren, VNode } from "preact";
import type { Diagnostic } from "../../base/errors.js";
import type { ApiError } from "../core/api.js";
import type { Query } from "../core/query.js";
import { Icon } from "./icon.js";
import { Empty, Notice, Page, Prose } from "./layout.js";

export function Diagnostics({ diagnostics }: { diagnostics: Diagnostic[] }): VNode {
  return (
    <ul class="diagnostics">
      {diagnostics.map(({ file, line, column, severity, message, excerpt }) => (
        <li key={`${file}:${line}:${column}:${message}`}>
          {file && <code class="place">{[file, line, column].filter((part) => part !== null).join(":")} </code>}
          {severity === "warning" && "Warning: "}
          {message}
          {excerpt && column && (
            <pre>
              {excerpt.text.slice(0, column - 1)}
              <mark>{excerpt.text.slice(column - 1, column - 1 + excerpt.length)}</mark>
              {excerpt.text.slice(column - 1 + excerpt.length)}
            </pre>
          )}
        </li>
      ))}
    </ul>
  );
}

export function Failure({ error }: { error: ApiError }): VNode {
  return (
    <Notice tone="bad" alert>
      {error.diagnostics.length > 0 ? <Diagnostics diagnostics={error.diagnostics} /> : <Prose text={error.message} />}
    </Notice>
  );
}

export function Loading(): VNode {
  return (
    <div class="loading" role="status">
      <Icon name="spinner" /> Loading…
    </div>
  );
}

export function Missing({ message }: { message: string }): VNode {
  return (
    <Page title="Not found">
      <div class="card">
        <Empty title={<Prose text={message} />}>
          The link may be mistyped, or what it named has been deleted. <a href="/">Go to the overview</a>.
        </Empty>
      </div>
    </Page>
  );
}

interface LoadedProps<Data> {
  query: Query<Data>;
  /** Whether the children are the whole page. */
  page?: boolean;
  children(data: Data): ComponentChildren;
}

/** Shows the data, or why there is none. If a refresh fails, the old data stays and is marked as stale. */
export function Loaded<Data>({ query: { data, error }, page, children }: LoadedProps<Data>): VNode {
  if (data !== undefined) {
    return (
      <>
        {error && (
          <div class="stale">
            <Notice tone="wait" alert>
              {error.message} What you see may be out of date.
            </Notice>
          </div>
        )}
        {children(data)}
      </>
    );
  }
  if (!error) return <Loading />;
  if (!page) return <Failure error={error} />;
  if (error.code === "not_found") return <Missing message={error.message} />;
  return (
    <Page title="This page cannot be shown">
      <Failure error={error} />
    </Page>
  );
}
