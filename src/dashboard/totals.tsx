import type { ComponentChildren, VNode } from 'preact';
import { formatShare, formatSize } from '../formats/units.js';
import type { Activity, TrafficBytes, TrafficReport } from '../protocol/dashboard.js';
import { Bar } from './bar.js';

interface TotalsProps {
  traffic: TrafficReport | undefined;
  activity: Activity | undefined;
}

export function Totals({ traffic, activity }: TotalsProps): VNode {
  const total = (kind: keyof TrafficBytes): number =>
    traffic?.intervals.reduce((sum, interval) => sum + interval[kind], 0) ?? 0;
  const [saved, downloaded] = [total('savedBytes'), total('networkBytes')];
  const [shared, tunnelled] = [total('sharedBytes'), total('tunnelledBytes')];
  const all = saved + downloaded + shared + tunnelled;
  const { heldBytes = 0, maxSize = 0 } = activity ?? {};
  return (
    <dl class="totals">
      <Total kind="saved" title="Saved" bytes={traffic && saved}>
        {formatShare(saved, all)} of all traffic
      </Total>
      <Total kind="downloaded" title="Downloaded" bytes={traffic && downloaded}>
        {shared > 0 ? `and ${formatSize(shared)} from the shared tier` : 'from the network'}
      </Total>
      <Total kind="tunnelled" title="Tunnelled" bytes={traffic && tunnelled}>
        passed by the cache unseen
      </Total>
      <Total kind="held" title="In the cache" bytes={activity?.heldBytes}>
        of {formatSize(maxSize)}
        <Bar parts={{ held: heldBytes }} whole={maxSize} />
      </Total>
    </dl>
  );
}

interface TotalProps {
  kind: string;
  title: string;
  bytes: number | undefined;
  children: ComponentChildren;
}

function Total({ kind, title, bytes, children }: TotalProps): VNode {
  return (
    <div class={`card ${kind}`}>
      <dt class="key">{title}</dt>
      <dd class="figure">{bytes === undefined ? '–' : formatSize(bytes)}</dd>
      <dd class="note">{bytes !== undefined && children}</dd>
    </div>
  );
}
