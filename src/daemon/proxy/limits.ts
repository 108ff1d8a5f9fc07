/** The limits of one listener. Times are in milliseconds. */
export interface Limits {
  /** Of a request line and its headers together. */
  headerBytes: number;
  headerLines: number;
  connections: number;
  /** Of one client on another machine. */
  connectionsPerClient: number;
  /** Unanswered requests on one connection. */
  pipelinedRequests: number;
  /** For the whole head of a request to arrive. */
  headerTimeout: number;
  /** Between requests. */
  keepAliveTimeout: number;
  /** Without a byte in either direction, during a request or in a tunnel. */
  idleTimeout: number;
}

export const LIMITS: Limits = {
  headerBytes: 64 * 1024,
  headerLines: 1000,
  connections: 4096,
  connectionsPerClient: 512,
  pipelinedRequests: 256,
  headerTimeout: 20_000,
  keepAliveTimeout: 30_000,
  idleTimeout: 300_000,
};
