import { FaultSchedule } from "./fault-schedule.js";
import { world } from "./world.js";

/** Files that outlive their processes. A power cut loses whatever was not synced. */
export class Disk {
  /** By path: `{ bytes, syncedBytes, mtimeMs, writer }`. */
  files = new Map();
  faults = new FaultSchedule("the disk", ["slow", "full"], { maxFaults: 2 });
  /** Called with the host that makes each file system call. */
  onUse = () => {};

  constructor() {
    world.disk = this;
  }

  /** Drops unsynced bytes. A host that survives is on another machine, and loses nothing. */
  cutPower(dying) {
    for (const file of this.files.values())
      if (file.writer === dying || !file.writer.isAlive) file.bytes = file.bytes.subarray(0, file.syncedBytes);
  }
}
