import type { VNode } from 'preact';

interface BarProps {
  /** Each part's class, which gives its colour, and its amount. */
  parts: Record<string, number>;
  whole: number;
}

/** Hidden from screen readers, since the figure beside it says the same. */
export function Bar({ parts, whole }: BarProps): VNode {
  return (
    <span class="bar" aria-hidden="true">
      {Object.entries(parts).map(([kind, amount]) => (
        <span class={kind} style={{ width: `${whole > 0 ? (100 * amount) / whole : 0}%` }} />
      ))}
    </span>
  );
}
