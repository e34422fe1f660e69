import { useEffect, useState } from "preact/hooks";
import { type ApiError, asApiError, type Input, type Output, type RouteName, read, server } from "./api.js";

export interface Query<Data> {
  /** The last answer, which stays while later attempts fail. */
  data?: Data;
  error?: ApiError;
}

/** Milliseconds until the next read, or undefined for none. */
type Pace<Data> = number | ((data: Data) => number | undefined);

const RETRY_MS = 3000;

/** Calls `load` again at the given pace while the tab is visible, and after every write. */
export function useLoad<Data>(key: string, load: () => Promise<Data>, pace?: Pace<Data>): Query<Data> {
  const [state, setState] = useState<Query<Data> & { key?: string }>({});

  useEffect(() => {
    let timer: number | undefined;
    let latest = 0;

    async function refresh(): Promise<void> {
      const turn = ++latest;
      clearTimeout(timer);
      let delay: number | undefined;
      try {
        const data = await load();
        if (turn !== latest) return;
        setState({ key, data });
        delay = typeof pace === "function" ? pace(data) : pace;
      } catch (caught) {
        if (turn !== latest) return;
        const error = asApiError(caught);
        setState((before) => ({ key, error, data: before.key === key ? before.data : undefined }));
        if (error.code === "unreachable" || error.code === "internal") delay = RETRY_MS;
      }
      if (delay !== undefined) timer = window.setTimeout(refreshIfVisible, delay);
    }
    const refreshIfVisible = () => document.hidden || void refresh();

    void refresh();
    server.addEventListener("changed", refresh);
    document.addEventListener("visibilitychange", refreshIfVisible);
    return () => {
      latest++;
      clearTimeout(timer);
      server.removeEventListener("changed", refresh);
      document.removeEventListener("visibilitychange", refreshIfVisible);
    };
  }, [key]);

  return state.key === key ? state : {};
}

export function useQuery<Name extends RouteName>(
  name: Name,
  input: Input<Name>,
  pace?: Pace<Output<Name>>,
): Query<Output<Name>> {
  return useLoad(name + JSON.stringify(input), () => read(name, input), pace);
}
