import List from './list.js';

export default class Jobs extends List {
  static override summary = 'List, wait for and cancel prefetch jobs.';
}
