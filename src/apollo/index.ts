export { type KeyloaderPluginOptions, keyloaderPlugin } from './plugin.js';
