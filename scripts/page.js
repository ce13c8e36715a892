// Bundles the status page into one file, with a content security policy that allows only its own script and style.
import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { build } from "rolldown";

export async function writePage() {
  const read = (path) => readFileSync(path, "utf8").replaceAll("\r\n", "\n");
  const { output } = await build({ input: "src/server/page/main.ts", write: false, output: { comments: false } });
  const script = output[0].code;
  const style = read("src/server/page/page.css");
  const allow = (text) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
  const policy = `default-src 'none'; script-src ${allow(script)}; style-src ${allow(style)}; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'`;
  const head = `<meta http-equiv="Content-Security-Policy" content="${policy}"><style>${style}</style><script type="module">${script}</script>`;
  mkdirSync("dist/server", { recursive: true });
  writeFileSync(
    "dist/server/page.html",
    read("src/server/page/page.html").replace("</head>", () => `${head}</head>`),
  );
}
