import type { Cache } from '../cache/cache.js';
import { statisticsOf } from '../inventory/statistics.js';
import type { ProxyServer } from '../proxy/server.js';
import type { SharedTier } from '../shared/tier.js';
import type { Route } from './route.js';

type Samples = number | { label: string; values: Iterable<readonly [string | number, number]> };

/** Prometheus's text format, under `/v1/` and at the path where a scraper looks by default. */
export function metricsRoutes(cache: Cache, proxy: ProxyServer, tier: SharedTier): Route[] {
  return ['/v1/metrics', '/metrics'].map((path) => ({
    method: 'GET',
    path,
    serve(_, response) {
      response.writeHead(200, { 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8' });
      response.end(metricsOf(cache, proxy, tier));
    },
  }));
}

export function metricsOf(
  { store, inFlight }: Cache,
  { traffic, connections }: ProxyServer,
  tier: SharedTier,
): string {
  const stats = statisticsOf(store);
  const saved = { label: 'reason', values: Object.entries(stats.savedByReason) };
  const requests = { label: 'status', values: traffic.requestsByStatus };
  const responses = { label: 'code', values: traffic.responsesByCode };
  return [
    metric('network_bytes_total', 'Payload bytes received from upstream.', stats.networkBytes),
    metric('saved_bytes_total', 'Bytes delivered without being downloaded.', saved),
    metric('tunnelled_bytes_total', 'Bytes received through tunnels.', stats.tunnelledBytes),
    metric('evicted_bytes_total', 'Bytes evicted from the store.', stats.evictedBytes),
    metric('held_bytes', 'Bytes in the store.', stats.heldBytes),
    metric('max_size_bytes', 'The most that the store may hold.', stats.maxSize),
    metric('entries', 'Stored responses.', stats.entries),
    metric('transfers', 'Running transfers.', inFlight.count),
    metric('shared_bytes_total', 'Bytes received from the shared tier.', stats.sharedBytes),
    metric('shared_uploaded_bytes_total', 'Bytes sent to the shared tier.', stats.uploadedBytes),
    metric('shared_waiting_uploads', 'Files that wait to be uploaded.', tier.waitingUploads),
    metric('shared_paused', 'Buckets that are left alone after a failure.', tier.pausedBuckets),
    metric('proxy_requests_total', 'Proxy requests, by what the cache did.', requests),
    metric('proxy_responses_total', 'Proxy responses, by HTTP status.', responses),
    metric('proxy_sent_bytes_total', 'Body bytes sent to proxy clients.', traffic.bytesSent),
    metric('proxy_connections', 'Open connections of proxy clients.', connections),
  ].join('');
}

function metric(suffix: string, help: string, samples: Samples): string {
  const name = `semel_${suffix}`;
  const type = name.endsWith('_total') ? 'counter' : 'gauge';
  const lines =
    typeof samples === 'number'
      ? [`${name} ${samples}\n`]
      : [...samples.values].map(([key, value]) => `${name}{${samples.label}="${key}"} ${value}\n`);
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`;
}
