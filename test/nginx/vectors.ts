import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { WireRequest } from '../../src/nginx/key/request.js';

/** Recordings of nginx 1.22.1. Where 1.31.4 answered otherwise, that answer is under `newer`. */
export const VECTORS = fileURLToPath(new URL('../vectors/nginx/', import.meta.url));

export interface RecordedRequest {
  method: string;
  target: string;
  headers: [string, string][];
  httpVersion?: string;
}

export function readVectors(name: string): ReturnType<typeof JSON.parse> {
  return JSON.parse(readFileSync(VECTORS + name, 'utf8'));
}

export function onTheWire({ headers, ...line }: RecordedRequest): WireRequest {
  return { ...line, fields: headers };
}
