/** Holds one JSON document of Slipway's own credentials. */
export interface CredentialStore {
  read(): Promise<string | undefined>;
  write(text: string): Promise<void>;
}

/** How a host reaches one integration's service. A store that holds no credentials means "not connected yet". */
export interface Connection {
  store: CredentialStore;
  /** For a service that is not at its public address, such as GitHub Enterprise. */
  url?: string;
}

/** By the integration's name. */
export type Connections = Partial<Record<string, Connection>>;
