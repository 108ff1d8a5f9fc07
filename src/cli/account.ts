/**
 * oclif asks the passwd file for whatever the environment lacks, and fails if the user is not in it.
 * It does so while it loads, so this is imported before it.
 */
import { userInfo } from 'node:os';
import { home } from '../client/directories.js';
import { orNothing } from '../errors.js';

if (!(process.env.HOME && process.env.SHELL) && !orNothing(userInfo)) {
  process.env.HOME = home();
  process.env.SHELL ??= '/bin/sh';
}
