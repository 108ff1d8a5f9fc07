/** The topics of background work, by which a request finds what is worth waiting for. */
export const rootIndexesOf = (root: string): string => `root indexes of ${root}`;
export const checksOf = (root: string): string => `checks of ${root}`;
export const packagesOf = (root: string): string => `packages of ${root}`;
/** Stands in for the roots that a metalink will name. */
export const METALINKS = 'metalinks';
