import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { printable } from '../formats/printable.js';
import { formatShare, formatSize } from '../formats/units.js';
import type { HostTraffic, Miss } from '../protocol/dashboard.js';
import { Bar } from './bar.js';
import { counted, Prose } from './text.js';

export function Hosts({ hosts }: { hosts: HostTraffic[] | undefined }): VNode {
  const largest = hosts?.[0]?.missedBytes ?? 0;
  return (
    <section class="card" aria-labelledby="hosts">
      <div class="heading">
        <h2 id="hosts">Hosts that cost most</h2>
      </div>
      {hosts?.length === 0 && <p class="empty">Nothing was downloaded in this period.</p>}
      {hosts?.map((traffic, rank) => (
        <Host key={traffic.host} traffic={traffic} largest={largest} startsOpen={rank === 0} />
      ))}
    </section>
  );
}

interface HostProps {
  traffic: HostTraffic;
  largest: number;
  startsOpen: boolean;
}

function Host({ traffic, largest, startsOpen }: HostProps): VNode {
  const { host, missedBytes, tunnelledBytes, savedBytes, misses } = traffic;
  const [open] = useState(startsOpen);
  const parts = { downloaded: missedBytes - tunnelledBytes, tunnelled: tunnelledBytes };
  return (
    <details class="item" open={open}>
      <summary>
        <span class="row">
          <span class="wrapping">
            <b class="name" title={printable(host)}>
              {printable(host)}
            </b>
            {misses.some(({ advice }) => advice?.setting) && (
              <span class="tag">a setting may help</span>
            )}
          </span>
          <span class="note end">{formatShare(savedBytes, savedBytes + missedBytes)} saved</span>
          <b class="amount">{formatSize(missedBytes)}</b>
        </span>
        <Bar parts={parts} whole={largest} />
      </summary>
      {misses.map((miss) => (
        <Reason key={miss.reason} miss={miss} />
      ))}
    </details>
  );
}

function Reason({ miss: { reason, requests, bytes, advice } }: { miss: Miss }): VNode {
  return (
    <div class="reason">
      <p class="row">
        <span>{printable(reason)}</span>
        <span class="note end">{requests > 0 && counted(requests, 'request')}</span>
        <span class="amount">{formatSize(bytes)}</span>
      </p>
      {advice && (
        <p class="note">
          <Prose text={advice.text} />
        </p>
      )}
      {advice?.setting && <Setting lines={advice.setting} />}
    </div>
  );
}

function Setting({ lines }: { lines: string }): VNode {
  const [label, setLabel] = useState('Copy');
  const copy = (): void =>
    void navigator.clipboard.writeText(`${lines}\n`).then(
      () => setLabel('Copied'),
      () => setLabel('Not allowed'),
    );
  return (
    <div class="setting">
      <button onClick={copy} onBlur={() => setLabel('Copy')}>
        {label}
      </button>
      <span class="note">end of config.toml</span>
      <pre>{lines}</pre>
    </div>
  );
}
