export interface User {
  id: string;
  username: string;
  name: string;
  email: string;
  tenant: string;
  roles: string[];
  permissions: string[];
  attributes: Record<string, unknown>;
  must_change_password: boolean;
  second_factor: boolean;
}

export interface Options {
  /** The protected site. Left out: the one that this module was loaded from. */
  origin?: string;
  /** False: no cookies. Both tokens then live in memory, until the page is left. */
  cookies?: boolean;
  /** Also send `Authorization: Bearer`, for a back end that wants a token. */
  bearer?: boolean;
  /** Called once when the session ends: with the gateway's reason, or `logout`. */
  onSignOut?: (reason: string) => void;
}

export interface Client {
  /** The browser's `fetch`, with credentials for the site. Other origins get none. */
  fetch(input: RequestInfo | URL, init?: RequestInit): Promise<Response>;
  /** Null while signed out. Rejects with an AuthError during an outage. */
  me(): Promise<User | null>;
  /** Rejects with an AuthError. On `code_required`, ask for the code and call again. */
  login(username: string, password: string, code?: string): Promise<User>;
  /** Rejects with an AuthError if the session could not be ended. */
  logout(options?: { all?: boolean }): Promise<void>;
  /** The gateway's sign-in page, which comes back to `next`, or else to this page. */
  signInUrl(next?: string): string;
}

export declare class AuthError extends Error {
  readonly status: number;
  /** A stable id, such as `bad_credentials` or `locked`. */
  readonly reason: string;
  readonly field?: string;
  /** Seconds. */
  readonly retryAfter?: number;
}

export declare function createClient(options?: Options): Client;
