import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import GithubSlugger from 'github-slugger';
import { marked } from 'marked';
import { ROOT } from '../support/command.js';

/** Every page of the manual, by its path from the root. */
export function pagePaths() {
  const pagesIn = (folder) =>
    readdirSync(join(ROOT, folder), { recursive: true })
      .filter((name) => name.endsWith('.md'))
      .map((name) => `${folder}/${name}`);
  return ['README.md', 'CHANGELOG.md', ...pagesIn('docs'), ...pagesIn('examples')];
}

export function readPage(path) {
  return parsePage(path, readFileSync(join(ROOT, path), 'utf8'));
}

/** A page's code blocks, the targets of its links, and the anchors that GitHub gives it. */
export function parsePage(path, markdown) {
  const page = { path, blocks: [], links: [], anchors: [] };
  const slugger = new GithubSlugger();
  let searchFrom = 0;
  let previous;
  marked.walkTokens(marked.lexer(markdown), (token) => {
    if (token.type === 'link' || token.type === 'image') page.links.push(token.href);
    if (token.type === 'html') {
      for (const [, target] of token.raw.matchAll(/\b(?:href|src|srcset)="([^"]*)"/g)) {
        page.links.push(target);
      }
    }
    if (token.type === 'heading') {
      page.anchors.push(slugger.slug(plainText(token)));
      previous = undefined;
    }
    if (token.type !== 'code') return;
    const start = markdown.indexOf(token.raw.trimStart().split('\n')[0], searchFrom);
    searchFrom = start + token.raw.trim().length;
    const [language, file] = (token.lang ?? '').split(/\s+/);
    const block = {
      language,
      /** What the block is an excerpt of, if its fence has a path after the language. */
      file,
      code: token.text,
      /** That of the opening fence. */
      line: markdown.slice(0, start).split('\n').length,
      /** The `text` block that comes next in the same section. */
      prints: undefined,
    };
    if (previous !== undefined && block.language === 'text') previous.prints = block.code;
    page.blocks.push(block);
    previous = block;
  });
  return page;
}

export function blocksIn(page, language) {
  return page.blocks.filter((block) => block.language === language);
}

function plainText(token) {
  return token.tokens?.map(plainText).join('') ?? token.text;
}
