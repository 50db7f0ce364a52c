import { DataLoader } from './loader.js';

// As the `dataloader` package does: `require` and a default import both give the class.
export = DataLoader;
