import { existsSync, readFileSync } from "node:fs";
import test from "ava";
import { PAGES } from "./pages.js";

const withoutBlocks = (text) => text.replace(/^```.*?^```/gms, "");

/** As GitHub makes them from headings. */
function anchorsIn(url) {
  const headings = withoutBlocks(readFileSync(url, "utf8")).match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
}

function leadsSomewhere(link, from) {
  const target = new URL(link, from);
  if (!existsSync(target)) return false;
  return target.hash === "" || anchorsIn(target).includes(decodeURIComponent(target.hash.slice(1)));
}

test("every relative link leads to a file, and to a heading if it names one", (t) => {
  const links = PAGES.flatMap(({ path, url, text }) => {
    const prose = withoutBlocks(text).replace(/`[^`\n]*`/g, "");
    return [...prose.matchAll(/(?:\]\(|\b(?:src|href)=")(?!\w+:)([^)"\s]+)/g)].map(([, link]) => ({ path, url, link }));
  });
  t.true(links.length > PAGES.length);
  t.deepEqual(
    links.filter(({ link, url }) => !leadsSomewhere(link, url)).map(({ path, link }) => `${path}: ${link}`),
    [],
  );
});
