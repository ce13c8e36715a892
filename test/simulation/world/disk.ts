import { Weather } from "./weather.js";
import { world } from "./world.js";

/** Files that outlive their processes. What was not synced does not outlive a power cut. */
export class Disk {
  /** By path: `{ bytes, syncedBytes, mtimeMs, writer }`. */
  files = new Map();
  weather = new Weather("the disk", ["slow", "full"], { most: 2 });
  /** Told of the host that makes each call. */
  onUse = () => {};

  constructor() {
    world.disk = this;
  }

  /** A host that lives on is on another machine, and loses nothing. */
  cutPower(dying) {
    for (const file of this.files.values())
      if (file.writer === dying || !file.writer.isAlive) file.bytes = file.bytes.subarray(0, file.syncedBytes);
  }
}
