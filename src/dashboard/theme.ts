import { useEffect, useState } from 'preact/hooks';

export type Theme = 'light' | 'dark';

/** A cookie, unlike local storage, is the same on every port, and each start may have another. */
const COOKIE = 'semel-theme';
const YEAR_SECONDS = 365 * 86_400;

/** The system's theme, until the user chooses the other one. */
export function useTheme(): [Theme, () => void] {
  const query = matchMedia('(prefers-color-scheme: dark)');
  const ofSystem = (): Theme => (query.matches ? 'dark' : 'light');
  const current = (): Theme =>
    (['light', 'dark'] as const).find((one) => document.cookie.includes(`${COOKIE}=${one}`)) ??
    ofSystem();
  const [theme, setTheme] = useState(current);
  useEffect(() => query.addEventListener('change', () => setTheme(current())), []);
  // Before the chart reads its colours.
  document.documentElement.dataset.theme = theme;
  const switchTheme = (): void => {
    const next = theme === 'dark' ? 'light' : 'dark';
    const lifetime = next === ofSystem() ? 0 : YEAR_SECONDS;
    document.cookie = `${COOKIE}=${next}; max-age=${lifetime}; samesite=strict`;
    setTheme(next);
  };
  return [theme, switchTheme];
}
