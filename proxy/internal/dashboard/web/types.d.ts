// What the gateway sends. The Go types of the same names say more.

export interface Status {
  version: string;
  listen: string;
  now: number;
  uptime: number;
  draining: boolean;
  connections: number;
  routes: number;
  services: number;
  unserved: number;
  instances: number;
  instancesUp: number;
  breakers: number;
  openBreakers: number;
  reloadError: string;
  failingSources: string[];
  refusedRoutes: number;
  pending: { settings: number; scripts: number };
}

export interface Load {
  to: number;
  seconds: number;
  requests: number;
  clientErrors: number;
  serverErrors: number;
  p50: number;
  p95: number;
  p99: number;
}

export interface RouteLoad {
  id: string;
  load: Load;
}

export interface Traffic {
  seconds: number;
  points: Load[];
  now: Load;
  recentSeconds: number;
  busiest: RouteLoad[];
  failing: RouteLoad[];
}

export interface Paging {
  total: number;
  found: number;
  page: number;
  size: number;
}

export interface Route extends RouteLoad {
  position: number;
  order: number;
  uri: string;
  service: string;
  source: string;
  at: string;
  predicates: string[];
  filters: string[];
  metadata: [string, string][];
}

export interface RoutePage extends Paging {
  routes: Route[];
}

export interface Instance {
  address: string;
  secure: boolean;
  state: string;
  weight: number;
  active: number;
  metadata: Record<string, string>;
}

export interface Service {
  name: string;
  registries: string[];
  balance: string;
  routes: number;
  up: number;
  total: number;
  instances: Instance[];
}

export interface ServicePage extends Paging {
  services: Service[];
  breakers: { name: string; state: string }[];
  breakersFound: number;
}

export interface SourceState {
  name: string;
  kind: string;
  location?: string;
  up: boolean;
  error?: string;
  last_success?: string;
  stale_seconds: number;
  failures: number;
  routes: number;
  refused: { id: string; field?: string; message: string; serving: boolean }[];
  writes_paused?: boolean;
  copy_error?: string;
  services?: number;
  instances?: number;
  held_instances?: number;
}

export interface Candidate {
  id: string;
  uri: string;
  at: string;
  predicates: string[];
  failed?: string[];
}

export interface Hop {
  path: string;
  route?: Candidate;
  refusal?: string;
  variables?: Record<string, string>;
  group?: { name: string; members: { id: string; weight: number }[] };
  near?: Candidate[];
  moreNear?: number;
  later?: Candidate[];
}

export interface Change {
  part: string;
  before?: string[];
  after?: string[];
}

export interface Step {
  hop: number;
  phase: string;
  definition: string;
  origin: string;
  at: string;
  outcome: string;
  remarks?: string[];
  changes?: Change[];
}

export interface Upstream {
  uri: string;
  instances: string[] | null;
  hop: number;
  afterSteps: number;
  assumedStatus: number;
  raw: string;
}

export interface Report {
  timed: boolean;
  hops: Hop[] | null;
  steps: Step[] | null;
  upstream?: Upstream;
  response: {
    status: number;
    headers: string[] | null;
    body?: string;
    failure?: { filter?: string; cause: string };
  };
}

/** One tab of the page. */
export interface View {
  name: string;
  title: string;
  /** The field that the / key goes to. */
  field?: HTMLInputElement;
  /** Takes up the address's parameters after a link was followed. */
  enter?(params: URLSearchParams): void;
  /** Fetches what it shows, and returns a function that draws it. */
  load?(params: URLSearchParams, signal: AbortSignal): Promise<(status: Status) => void>;
}
