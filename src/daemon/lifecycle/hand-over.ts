import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import * as v from 'valibot';
import { orNothing } from '../../errors.js';
import type { DaemonFlags, DaemonInfo } from '../../protocol/daemon.js';
import { handOverPath } from '../../protocol/locations.js';

/** An older note is from a hand-over that never finished. */
const MAX_NOTE_AGE_MS = 60_000;

const flag = v.optional(v.boolean());
const Note = v.object({
  writtenAt: v.number(),
  configDir: v.string(),
  predecessors: v.array(v.number()),
  flags: v.object({
    listen: v.optional(v.string()),
    cacert: v.optional(v.string()),
    trustPaths: v.optional(v.array(v.string())),
    psCachekey: flag,
    considerIms: flag,
    verifyCacheability: flag,
    cacheCompleteResponses: flag,
  } satisfies Record<keyof DaemonFlags, unknown>),
});
type Note = v.InferOutput<typeof Note>;

/** A file, because any of several racing commands may be the one that starts the successor. */
export function writeHandOver(cacheDir: string, info: DaemonInfo): void {
  // A port that the system picked has to stay the same: clients are configured with it.
  const listen = info.flags.listen && (info.proxy ?? undefined);
  const note: Note = {
    writtenAt: Date.now(),
    configDir: info.configDir,
    predecessors: [...info.predecessors, info.pid],
    flags: { ...info.flags, listen },
  };
  writeFileSync(handOverPath(cacheDir), JSON.stringify(note));
}

export function readHandOver(cacheDir: string): Note | undefined {
  const path = handOverPath(cacheDir);
  const note = orNothing(() => v.parse(Note, JSON.parse(readFileSync(path, 'utf8'))));
  return note && Date.now() - note.writtenAt < MAX_NOTE_AGE_MS ? note : undefined;
}

export function removeHandOver(cacheDir: string): void {
  rmSync(handOverPath(cacheDir), { force: true });
}
